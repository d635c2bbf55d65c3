"""Reading files of prices, returns, holdings and assumptions.

`returns` takes a file through these stages, of which the other readers share the first two:

files/     paths, folders and archives to text, within the size limits
tables/    text, workbooks and Parquet to rows of cells, and the table's position among them
dates/     parsing dates; joining files, prices to returns, and resampling
panels/    each column's asset and field, prices or returns and their unit, and data-quality checks

`holdings/` reads brokers' exports. `assumptions` and `membership` build on `asset_tables`.
`vocabulary` has the known headers, `numbers` parses numbers, and `summary` reports how a file was read.
"""

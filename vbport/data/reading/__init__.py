"""The steps behind `read_returns`, in the order that a file meets them.

sources    paths, folders and archives to bytes, within the size limit
cells      text (`delimited`), workbooks and Parquet (`binary`) to rows of cells
tables     where the table is: its date column, header rows and data rows
layout     which columns hold which asset's values (with `headers`, `words`, `dates`, `numbers`)
kinds      prices, decimal returns or percent
periods    joining files, prices to returns, resampling
quality    warnings about what looks like bad data
"""

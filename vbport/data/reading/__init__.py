"""The steps behind `read_returns`, in the order that a file meets them.

sources    paths, folders and archives to bytes, within the size limit
cells      text (`decoding`, `lines`, `delimited`), workbooks and Parquet (`binary`) to rows of cells
tables     where the table is (`parts`): its date column (`keys`), header rows and data rows
layout     the parsed rows (`body`), their dates (`dating`, `dates`, `stamps`), whose each column is
           (`words`, `headers`, `adjusted`, `shapes`), and the values by date and asset (`numbers`, `filling`)
kinds      prices, decimal returns or percent, from the figures in `profiles` and the words in `hints`
periods    joining files (`weeks`), prices to returns, resampling
quality    warnings about what looks like bad data
summary    the line that says what was understood

`holdings` reads cells that have a row for each asset. `records` has what passes between the steps.
"""

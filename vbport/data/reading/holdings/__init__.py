"""Reading holdings from a broker's or a fund's export. `read` takes a file through these stages:

detection      the tables among titles, summaries and tagged sections, and which of them list positions
columns        each column's role, and its decimal mark
positions      each row as a position, cash or a note
row_types      which rows are totals, derivatives or cash
duplicates     tax lots, earlier dates and summary tables, which would count a position twice
identifiers    the name of each asset, and aliases
cash           the cash, in one currency
weights        percent or decimals, over one account or several
unused_rows    the list of the rows that were set aside

`header_vocabulary` and `cell_vocabulary` have the known words, and `amounts` reads a plain list.
"""

"""Reading holdings from a broker's or a fund's export. `read` takes a file through these stages:

detection      the tables among titles, summaries and tagged sections, and which of them list positions
columns        each column's role, and its decimal mark
positions      each row as a position, cash or a note
row_types      which rows are totals, derivatives or cash
snapshots      one book on several dates, which is refused
duplicates     tax lots and summary tables, which would count a position twice
identifiers    the name of each asset, and aliases
cash           the cash, in one currency
weights        percent or decimals, over one account or several
reconciliation shares × price against the values, and the rows against the stated totals
unused_rows    the list of the rows that were set aside

`header_vocabulary` and `cell_vocabulary` have the known words, and `plain_lists` reads a bare list.
"""

"""Table parsing: from any file format to rows of cells, and locating the table among them."""

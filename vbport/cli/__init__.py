"""The command line: a thin module or folder for each command, and the flags and readers that they share."""

"""File access: opening paths, folders and archives within the size limits, and decoding text."""

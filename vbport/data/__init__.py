"""Files and frames in, checked returns out."""

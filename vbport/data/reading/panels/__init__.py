"""From a located table to a panel of dates × assets: its layout, its units, and data-quality checks."""

"""What a fit knows beyond its weights: draws, intervals, tail risk and the export to ArviZ."""

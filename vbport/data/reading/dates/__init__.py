"""Dates: parsing them, matching time zones, and joining and resampling series."""

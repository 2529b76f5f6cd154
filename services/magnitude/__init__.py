"""Local and duration magnitudes."""

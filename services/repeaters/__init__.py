"""Families of repeating earthquakes, live and off-line. docs/repeaters.md is its manual."""

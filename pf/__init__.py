"""The shipped parameter files and presets."""

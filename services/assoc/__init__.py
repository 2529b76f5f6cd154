"""The associator: picks in, located events out."""

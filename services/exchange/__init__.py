"""`orbline import` and `orbline export`. They are commands, not a process."""

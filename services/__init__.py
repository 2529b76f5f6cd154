"""The processes round the orb, one folder each."""

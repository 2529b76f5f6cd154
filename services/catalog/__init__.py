"""Stores what the other services find."""

"""Orbline: an open real-time system for regional seismic networks."""

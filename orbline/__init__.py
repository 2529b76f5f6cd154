"""Orbline: an open real-time system for regional seismic networks."""

from orbline.cache_folder import choose_cache_folder

choose_cache_folder()

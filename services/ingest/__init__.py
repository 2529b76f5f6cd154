"""Puts waveforms on the orb."""

"""Matched filtering: finds the events whose waveforms resemble known ones."""

"""Clusters of events by the likeness of their waveforms across a network. docs/clusters.md is its manual."""

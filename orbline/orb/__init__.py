"""The orb's client and wire protocol."""

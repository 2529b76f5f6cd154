"""The ring server."""

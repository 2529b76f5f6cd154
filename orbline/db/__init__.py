"""The CSS3.0 SQL database."""

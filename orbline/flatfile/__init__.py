"""CSS3.0 flat files, as Antelope keeps them. docs/css.md describes what is read and written."""

"""`orbline report`: the catalogue and the stations' noise as one HTML file."""

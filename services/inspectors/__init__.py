"""Pictures and words that show why the detectors and the associator did what they did."""

"""A fit's summary and its HTML page."""

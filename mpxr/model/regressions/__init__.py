"""Regressions of a mark on the location, apart from the mixture (the paper's 3.1)."""

"""Evaluating posterior draws of a mixture, one tile of places at a time."""

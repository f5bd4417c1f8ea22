"""Distributions for every atom at once, and the linear algebra that they need."""

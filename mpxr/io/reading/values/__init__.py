"""Cells as people write them, turned into numbers, angles, times and categories."""

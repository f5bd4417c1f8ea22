"""Checking a fit against its own events, and scoring it on others."""

"""Simulation is tested on the same fits as the queries."""

from tests.query.conftest import fit, longleaf, name, sample

__all__ = ["fit", "longleaf", "name", "sample"]

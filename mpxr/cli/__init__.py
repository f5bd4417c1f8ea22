"""The command line."""

from mpxr.cli.commands import main

__all__ = ["main"]

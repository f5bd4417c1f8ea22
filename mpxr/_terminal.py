"""Whether anyone is there to read a progress bar or a notice."""

import sys


def is_watched() -> bool:
    """On a terminal, or in a notebook."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())

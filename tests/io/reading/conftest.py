from pathlib import Path

import pytest

import mpxr


@pytest.fixture
def data():
    """Files shaped like real downloads. Every value in them is made up."""
    return Path(__file__).parent / "data"


@pytest.fixture
def read(tmp_path):
    """Reads a text as a file."""

    def read(text, saved_as="utf-8", **options):
        (tmp_path / "events.csv").write_bytes(text.encode(saved_as))
        return mpxr.read_events(tmp_path / "events.csv", **options)

    return read

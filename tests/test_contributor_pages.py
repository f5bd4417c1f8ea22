"""The pages for contributors send their readers to files, which must still be there."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PATH_IN_BACKTICKS = re.compile(r"`([\w/]+(?:/|\.py|\.md|\.sh|\.txt))`")


def paths_in(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return {path for path in PATH_IN_BACKTICKS.findall(text) if "NAME" not in path}


@pytest.mark.parametrize("page", ["architecture.md", "adding-a-kernel.md"])
def test_every_path_that_a_page_names_exists(page):
    paths = paths_in(page)
    missing = {path for path in paths if not (ROOT / path).exists() and not (ROOT / "mpxr" / path).exists()}
    assert paths and not missing


def test_the_architecture_names_every_package():
    packages = {f"{file.parent.name}/" for file in ROOT.glob("mpxr/*/__init__.py")}
    assert packages <= paths_in("architecture.md")

import shlex
import shutil
from importlib.resources import files

import pytest
from click.testing import CliRunner

from mpxr.cli import main

SHORT = "--seed 0 --chains 2 --draws 10 --warmup 30 --thin 1"


def invoke(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line.replace("SHORT", SHORT)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(name="invoke")
def invoke_fixture():
    """Runs a command line where the test is, with no stock."""
    return invoke


@pytest.fixture(scope="session")
def stock(tmp_path_factory):
    """The sample data, and fits of two of them."""
    folder = tmp_path_factory.mktemp("stock")
    for name in ("longleaf", "coal", "quakes"):
        shutil.copy(files("mpxr.datasets") / f"{name}.csv", folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        invoke("fit longleaf.csv --window 0,0,200,200 --units m --marks dbh SHORT -o trees.nc")
        invoke("fit coal.csv --time date --period 1851,1963 --time-units year --seed 0 -o coal.nc")
    return folder


@pytest.fixture
def run(stock, tmp_path, monkeypatch):
    """Runs a command line in a fresh copy of the stock. SHORT stands for the options of a short fit."""
    shutil.copytree(stock, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return invoke

import sys
from functools import cache

import pytest

from tests.twinpop.gallery import RUNS
from twinpop import cli


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs the command line in `tmp_path`, and gives its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["twinpop", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def report_of(tmp_path_factory):
    """Gives the report of a run in the gallery, which is made when it is first asked for."""

    @cache
    def report(name):
        return RUNS[name]().save(tmp_path_factory.mktemp("report"))

    return report

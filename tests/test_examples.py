"""Each example runs with --quick, and leaves something to look at."""

import runpy
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def as_a_user(tmp_path, monkeypatch):
    """Work in an empty folder. Code that would download a data set is skipped."""

    def refuse(url, *arguments, **options):
        pytest.skip(f"set MOSQUITOJAX_DATA to a folder that holds {url.rpartition('/')[2]}")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pooch.retrieve", refuse)
    yield
    pyplot.close("all")


@pytest.mark.filterwarnings("default::mosquitojax.MosquitoJaxWarning")
@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("[!_]*.py")))
@pytest.mark.slow
def test_an_example_runs(name, as_a_user, monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", [name, "--quick", "--out", "made"])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    assert capsys.readouterr().out.strip()
    assert list(Path("made").glob("*.png"))

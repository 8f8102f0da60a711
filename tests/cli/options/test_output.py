import contextlib
import errno
import json
import sys
from pathlib import Path

import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.cli.options.output import INVOCATION, Invocation, OutputOptions
from mosquitojax.core.summary import Summary
from mosquitojax.reporting import report

pytestmark = pytest.mark.quick
ANSWER = Summary("The answer", warnings=("Doubtful.",))


@pytest.fixture
def deliver(tmp_path, monkeypatch):
    """Write a run to `tmp_path` that has a table of each name."""
    monkeypatch.setattr(report, "pictures_of", lambda *_: [])

    def call(name, *tables, arguments=(), as_json=False):
        INVOCATION.set(Invocation([name, *tables, *map(str, arguments)]))
        frames = dict.fromkeys(tables, pd.DataFrame({"run": [" ".join(tables)]}))
        output = OutputOptions(tmp_path, as_json)
        output.deliver(name, mj.models.LifeCycle(), {"answer": 42}, summary=ANSWER, tables=frames)

    return call


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_a_folder_that_cannot_be_made_is_refused_before_the_model_is_read(cli, tmp_path):
    outcome = cli("simulate", "absent.json", "--out", tmp_path / "new" / ("x" * 300))
    assert outcome.code == 2 and "Give --out another folder" in outcome.err
    assert not contents(tmp_path)


@pytest.mark.parametrize("failing_move", range(7))
def test_a_failed_move_restores_the_earlier_run(deliver, tmp_path, monkeypatch, failing_move):
    deliver("fit", "a", "b")
    before, replace, moves = contents(tmp_path), Path.replace, []

    def unreliable(source, target):
        if tmp_path in (source.parent, target.parent):
            moves.append(source)
            if len(moves) == failing_move + 1:
                raise OSError(errno.EIO, "Input/output error")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unreliable)
    with pytest.raises(mj.MosquitoJaxError, match=r"Nothing was written.*Input/output error"):
        deliver("fit", "a")
    assert contents(tmp_path) == before


def test_a_failed_write_still_prints_the_answer(deliver, tmp_path, capsys):
    deliver("fit", "a")
    (tmp_path / "b.csv").mkdir()
    before, _ = contents(tmp_path), capsys.readouterr()
    with pytest.raises(mj.MosquitoJaxError, match=r"A folder is in the way of b\.csv"):
        deliver("fit", "a", "b", as_json=True)
    assert json.loads(capsys.readouterr().out)["answer"] == 42
    assert contents(tmp_path) == before


def test_a_run_replaces_the_whole_of_its_like_and_nothing_else(deliver, tmp_path, capsys):
    deliver("plan", "calendar")
    deliver("fit", "a", "stale", "edited")
    (tmp_path / "edited.csv").write_text("mine")
    (tmp_path / "notes.json").write_text("mine")
    (tmp_path / "copy.json").write_bytes((tmp_path / "fit.json").read_bytes())
    deliver("fits", "a")
    kept = {"plan.json", "calendar.csv", "edited.csv", "notes.json", "copy.json"}
    assert set(contents(tmp_path)) == kept | {"fits.json", "a.csv", "report.html"}
    assert capsys.readouterr().out.endswith("left plan.json there, with their own files.\n")


def test_what_the_command_read_is_never_lost(deliver, tmp_path):
    deliver("fit", "a", "simulated")
    deliver("fit", "a", arguments=[tmp_path / "simulated.csv"])
    assert "simulated.csv" in contents(tmp_path)
    with pytest.raises(mj.MosquitoJaxError, match=r"replace the data in a\.csv"):
        deliver("fit", "a", arguments=[tmp_path / "a.csv"])


@pytest.mark.parametrize("joined", [True, False])
def test_each_destination_has_a_warning_once(tmp_path, joined):
    INVOCATION.set(invocation := Invocation([]))
    with (
        (tmp_path / "out").open("w") as out,
        (tmp_path / "err").open("w") as err,
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(sys.stdout if joined else err),
    ):
        invocation.warn("Doubtful.")
        invocation.warn("Doubtful.")
        OutputOptions().show([ANSWER], {})
    counts = [(tmp_path / name).read_text().count("Doubtful.") for name in ("out", "err")]
    assert counts == [1, 0 if joined else 1]

import subprocess
import sys

import pytest

import mosquitojax as mj

COMMANDS = ("demo", "models", "read", "simulate", "fit", "analyze", "control", "sweep", "forecast")


def test_no_help_imports_a_heavy_library():
    program = f"""
import sys
from mosquitojax.cli.app import run
assert all(run([*command.split(), "--help"]) == 0 for command in ("", *{COMMANDS}))
heavy = {{"jax", "numpy", "pandas", "scipy", "matplotlib", "xarray"}} & set(sys.modules)
assert not heavy, heavy
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(f"Usage: mosquitojax {command} " in done.stdout for command in COMMANDS)


def test_the_version_and_the_commands_are_listed(cli):
    assert cli("--version").out == f"mosquitojax {mj.__version__}\n"
    assert all(f"\n  {command} " in cli("--help").out for command in COMMANDS)


def test_models_lists_each_model_and_its_parameters(cli):
    listed = cli("models", "--json").json["models"]
    assert len(listed) == len(mj.models.__all__)
    for name in listed:
        assert "initial." in cli("models", name).out
    share = cli("models", "indoor-outdoor", "--json").json["parameters"]["indoor_share"]
    assert (share["value"], share["symbol"]) == (0.4, "p")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fitt", "No such command"),
        ("simulate", "Missing argument"),
        ("simulate indoor-outdor", "Did you mean 'indoor-outdoor'"),
        ("simulate life-cycle --set capacty=2", "Did you mean 'capacity'"),
        ("simulate life-cycle --set capacity", "NAME=VALUE"),
        ("simulate life-cycle --set capacity=many", "many"),
        ("simulate life-cycle --set female_share=2", "between 0 and 1"),
        ("simulate life-cycle --out notes.txt/run", "a file is in the way"),
        ("simulate absent.json", "Cannot open absent.json"),
        ("simulate notes.txt", "not a saved result"),
        ("simulate numbers.json", "no model"),
        ("simulate absent.py:Pond", "no Python file"),
        ("simulate broken.py", "Name the class too"),
        ("simulate broken.py:Pond", "failed to run: ZeroDivisionError"),
    ],
)
def test_a_mistake_gives_status_2_and_a_message(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("notes")
    (tmp_path / "broken.py").write_text("1 / 0")
    mj.save([1, 2], "numbers.json")
    outcome = cli(*arguments.split(), "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err and "Traceback" not in outcome.err


def test_a_missing_extra_names_its_install_command(cli, monkeypatch):
    for name in ("dask", "distributed", "dask.distributed"):
        monkeypatch.setitem(sys.modules, name, None)
    options = "--vary egg_laying=2:9:3 --metric total --scheduler unused"
    outcome = cli("sweep", "life-cycle", *options.split())
    assert outcome.code == 2 and 'pip install ".[cluster]"' in outcome.err

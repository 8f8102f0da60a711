import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="It sends a POSIX signal.")

# A command that warns, begins its output, and then never ends.
PROGRAM = """
import pathlib, sys
from mosquitojax.cli.app import app, main
from mosquitojax.cli.options.folder import writing
from mosquitojax.core.errors import warn

@app.command()
def endless():
    {prepare}
    with writing(pathlib.Path("out"), ()) as staged:
        (staged / "half.csv").write_text("1,")
        warn("This will take long.")
        {work}

main()
"""
IN_XLA = (
    "import jax; loop = jax.jit(lambda x: jax.lax.while_loop(lambda x: x < 2, jax.numpy.cos, x)); "
    "loop(3.0)"
)


@pytest.mark.parametrize(
    ("prepare", "work"),
    [
        pytest.param("", "while True: pass", marks=pytest.mark.quick, id="python"),
        pytest.param(IN_XLA, "loop(0.0).block_until_ready()", id="compiled"),
    ],
)
def test_a_warning_comes_at_once_and_ctrl_c_leaves_nothing(tmp_path, monkeypatch, prepare, work):
    monkeypatch.setenv("JAX_ENABLE_COMPILATION_CACHE", "0")
    command = [sys.executable, "-c", PROGRAM.format(prepare=prepare, work=work), "endless"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr.readline() == "Warning: This will take long.\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.3)
            process.send_signal(signal.SIGINT)
            assert process.wait(10) == 130
            assert process.stderr.read() == "Interrupted.\n"
        finally:
            process.kill()
    assert not list(tmp_path.iterdir())

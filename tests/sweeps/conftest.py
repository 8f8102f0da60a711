import os
import subprocess
import sys
import textwrap

import pytest


@pytest.fixture
def script(tmp_path):
    """Start Python on some source, in `tmp_path`. What is still running at the end is killed."""
    started = []

    def start(source, *arguments, **environment):
        (tmp_path / "script.py").write_text(textwrap.dedent(source))
        command = [sys.executable, "script.py", *arguments]
        started.append(subprocess.Popen(command, cwd=tmp_path, env=os.environ | environment))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()

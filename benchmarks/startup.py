"""How long commands take from a new process, with and without the compilation cache."""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import harness
from harness import duration, timed

import mosquitojax as mj

_FREE = ["--free", "egg_laying.amplitude=0:3", "--free", "indoor_share=0:1"]


def main():
    chosen = harness.arguments(__doc__)
    command = str(Path(sys.executable).with_name("mosquitojax"))
    with tempfile.TemporaryDirectory() as folder:

        def seconds(arguments, cache, repeats=1):
            settings = harness.with_cache(Path(folder) / cache)

            def call():
                subprocess.run(arguments, cwd=folder, env=settings, check=True, capture_output=True)

            return statistics.median(timed(call)[0] for _ in range(repeats))

        imports = seconds([sys.executable, "-c", "import jax, diffrax"], "none", 5)
        helping = seconds([command, "--help"], "none", 5)
        demo = [command, "demo"]
        fit = [command, "fit", "indoor-outdoor", "mosquitojax-demo/simulated.csv", *_FREE]
        first_demo, next_demo = seconds(demo, "demo"), seconds(demo, "demo", 3)
        first_fit, next_fit = seconds(fit, "fit"), seconds(fit, "fit", 3)
        mj.datasets.load("san-juan", until="2009-04-29").to_csv(Path(folder) / "cases.csv")
        dengue = [command, "fit", "dengue-ir", "cases.csv", "--population", "2400000"]
        dengue_runs = seconds(dengue, "dengue"), seconds(dengue, "dengue")
    rows = [
        ["`import jax, diffrax`", "", duration(imports)],
        ["`mosquitojax --help`", "", duration(helping)],
        ["`mosquitojax demo`, with its figure and report", *map(duration, (first_demo, next_demo))],
        ["`mosquitojax fit` of the demo's data", *map(duration, (first_fit, next_fit))],
        ["`mosquitojax fit dengue-ir`, 988 weeks, 30 starts", *map(duration, dengue_runs)],
    ]
    ratio = next_demo / imports
    parts = [
        "Wall time of a new process. A first run compiles; later runs find the compiled programs "
        "on disk, and still have to import and trace.",
        harness.table(["command", "first run", "later runs"], rows),
        f"A repeated `demo` takes **{ratio:.1f} times** as long as importing JAX and Diffrax.",
    ]
    harness.publish("Start-up", parts, chosen.write)


if __name__ == "__main__":
    main()

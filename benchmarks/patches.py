"""Time and memory as a model's patches grow: a simulation, R0 and a fit of two parameters."""

import json
import subprocess
import sys

import harness
import numpy as np
import pandas as pd

import mosquitojax as mj

COUNTS, DAYS = (5, 50, 200, 500), np.arange(1.0, 201)


class Patches(mj.Model):
    states = {"people": np.full(2, 0.01), "mosquitoes": np.zeros(2)}
    reproducing = ("people", "mosquitoes")
    travel: mj.Parameter = mj.parameter(np.eye(2))
    biting: mj.Parameter = mj.parameter(0.15)
    recovery: mj.Parameter = mj.parameter(0.1)

    def new_terms(self, t, x, u):
        return {"people": self.biting * (self.travel @ x.mosquitoes) * (1 - x.people)}

    def rates(self, t, x, u):
        infected = self.biting * (x.people @ self.travel) * (1 - x.mosquitoes)
        return {
            "people": self.new_terms(t, x, u)["people"] - self.recovery * x.people,
            "mosquitoes": infected - 0.1 * x.mosquitoes,
        }

    @mj.output
    def ill(self, t, x, u):
        return x.people.mean()


def measure(count):
    """For each question: the seconds of compiling, those of a later call, and the memory."""
    import jax

    random = np.random.default_rng(0)
    travel = 0.7 * np.eye(count) + 0.3 * random.dirichlet(np.ones(count), count)
    start = {"people": random.uniform(0, 0.02, count), "mosquitoes": np.zeros(count)}
    model, found, _ = Patches(travel=travel, initial=start), [], jax.devices()

    def time(call):
        first, answer = harness.timed(call)
        later = harness.warm(call, 3)
        found.append([first - later, later, harness.peak_megabytes()])
        return answer

    ill = time(lambda: np.asarray(mj.simulate(model, DAYS)["ill"]))
    data, guess = pd.Series(random.normal(ill, 0.005), DAYS), model.replace({"biting": 0.18})
    fit = time(
        lambda: mj.fit(guess, data, observe="ill", free={"biting": (0, 1), "recovery": (0, 1)})
    )
    number = time(lambda: float(mj.reproduction_number(model)))
    assert abs(fit.params["biting"] / 0.15 - 1) < 0.05
    assert np.isclose(number, 2.25 * np.linalg.norm(travel, 2) ** 2)
    print(json.dumps(found))


def main():
    chosen, found = harness.arguments(__doc__), {}
    for count in COUNTS:
        code = [sys.executable, "-c", f"import patches; patches.measure({count})"]
        found[count] = json.loads(subprocess.check_output(code, cwd=harness.ROOT / "benchmarks"))
    rows = [
        [name, count, *map(harness.duration, found[count][k][:2]), f"{found[count][k][2]:.0f} MB"]
        for k, name in enumerate(["a simulation", "a fit", "R0"])
        for count in COUNTS
    ]
    ratios = [found[200][k][0] / found[5][k][0] for k in (0, 1)]
    parts = [
        f"Infected people and mosquitoes in each patch, with a dense matrix of "
        f"travel, over {len(DAYS)} "
        "days. Each size has a new process, which asks the three questions in turn, so memory is "
        "the peak so far. Compiling is the first call's time less a later one's.",
        harness.table(["question", "patches", "compiling", "each call", "memory"], rows),
        f"At 200 patches a simulation compiles in **{ratios[0]:.1f} times** as long as at 5, and a "
        f"fit in **{ratios[1]:.1f} times**. [Some questions](../limits.md#sizes) "
        f"have a limit on the states.",
    ]
    harness.publish("Patches", parts, chosen.write)


if __name__ == "__main__":
    main()

"""Ten questions about `IndoorOutdoor`, put to one tool in a new process.

`python session.py TOOL DATA` prints the seconds and the answer of each, as JSON.
"""

import itertools
import json
import sys
import time

FREE = {"egg_laying.amplitude": (0, 3), "indoor_share": (0, 1)}
# Days of larvicide, at the full dose for one day.
CALENDARS = ([10.0, 40, 70, 100, 130], [5.0, 25, 45, 65, 85, 105, 125])
QUESTIONS = (
    "Import, and read the data",
    "Simulate",
    "Fit two parameters",
    "Fit without the last 20 rows",
    "Free a third parameter",
    "Fit with log-normal errors",
    "The periodic R0",
    "The periodic orbit",
    "Simulate a calendar",
    "Simulate another",
    "Sweep 2,000 scenarios",
)


def ours(path):
    import numpy as np
    import pandas as pd

    import mosquitojax as mj

    data, model = pd.read_csv(path, index_col=0)["total"], mj.models.IndoorOutdoor()
    start = model.replace({"egg_laying.amplitude": 1, "indoor_share": 0.2})

    def fitted(data, free=FREE, **options):
        return list(mj.fit(start, data, free=free, **options).params.values())

    def adults(model, control=None):
        return mj.simulate(model, np.arange(152.0), control)["adults"][-1]

    yield 1
    yield adults(model)
    yield fitted(data)
    yield fitted(data.iloc[:-20])
    yield fitted(data, FREE | {"adult_death": (0.1, 1)})
    yield fitted(data, likelihood="log_normal")
    yield mj.reproduction_number(model)
    yield mj.periodic_orbit(model).state
    for days in CALENDARS:
        yield adults(model, mj.Treatments({"larvicide": pd.Series(1.0, days)}, duration=1))
    over = {"egg_laying.amplitude": np.linspace(0, 3, 50), "indoor_share": np.linspace(0, 1, 40)}

    def last_adults(model):
        return mj.simulate(model, [151.0])["adults"][-1]

    yield mj.sweep(last_adults, model, over, progress=False).last_adults.mean()


def theirs(tool, path):
    import numpy as np
    import peers
    from scipy.optimize import brentq

    if tool == "heyoka":
        from taylor import Heyoka

        peer = Heyoka(compact=True)
    else:
        peer = peers.SciPy()
    (days, total), values = np.loadtxt(path, delimiter=",", skiprows=1).T.copy(), peers.DEFAULTS

    def growth(log_number):
        monodromy = peer.period([*values[:4], np.exp(-log_number)], np.zeros(5))[1]
        return np.log(np.abs(np.linalg.eigvals(monodromy)).max())

    yield 1
    yield peer.solve(values, np.arange(152.0))[-1, 4]
    yield peers.fit(peer, days, total)
    yield peers.fit(peer, days[:-20], total[:-20])
    yield peers.fit(peer, days, total, count=3)
    yield peers.fit(peer, days, total, in_logs=True)
    yield np.exp(brentq(growth, 0, 4, xtol=1e-8))
    yield peers.shoot(lambda state: peer.period(values, state), 1e-6)[0]
    for calendar in CALENDARS:
        state, edges = peers.START, sorted([0.0, *calendar, *np.add(calendar, 1), 151.0])
        for span in itertools.pairwise(edges):
            state = peer.solve([*values[:3], float(span[0] in calendar), 1], span, state)[-1]
        yield state[4]
    members = np.meshgrid(np.linspace(0, 3, 50), np.linspace(0, 1, 40))
    yield peer.sweep(members[0].ravel(), members[1].ravel(), 151.0).mean()


def main(tool, path):
    found, before = [], time.perf_counter()
    for answer in ours(path) if tool == "mosquitojax" else theirs(tool, path):
        answer = sys.modules["numpy"].ravel(answer).tolist()
        found.append((time.perf_counter() - before, answer))
        before = time.perf_counter()
    print(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])

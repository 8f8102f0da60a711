"""`mosquitojax demo`."""

import dataclasses
from pathlib import Path

import mosquitojax as mj
from mosquitojax.cli.commands.fit import facts_of, fitted_table
from mosquitojax.cli.options.groups import Seed
from mosquitojax.cli.options.output import OutputOptions


def demo(output: OutputOptions, seed: Seed = 0) -> None:
    """Recover two known parameters from simulated counts. Needs no file or network.

    It writes to the folder mosquitojax-demo, unless --out names another.
    """
    from mosquitojax.studies.recovery import FREE, START, recovery_data

    output = dataclasses.replace(output, out=output.out or Path("mosquitojax-demo"))
    truth, data = mj.models.IndoorOutdoor(), recovery_data(seed=seed)
    fit = mj.fit(truth.replace(START), data, free=FREE, seed=seed)
    known = {name: float(truth[name]) for name in FREE}
    note = (
        "The data are simulated, not field counts: the published model plus normal noise, as in "
        "the recovery experiment of Wijaya, Götz and Soewono (2016)."
    )
    fit = dataclasses.replace(fit, notes=(note,))
    intervals = fit.intervals()
    intervals.insert(0, "truth", list(known.values()))
    output.deliver(
        "fit",
        fit,
        facts_of(fit, intervals) | {"simulated": True, "truth": known},
        summary=fit.summary(intervals),
        tables={"simulated": data.to_frame(), "fitted": fitted_table(fit)},
        kinds={"fit": {}},
        seed=seed,
    )

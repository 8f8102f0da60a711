"""`mosquitojax analyze`."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mosquitojax as mj
from mosquitojax.cli.options.groups import numbers, option, ranges
from mosquitojax.cli.options.model import ModelOptions, with_model
from mosquitojax.cli.options.output import OutputOptions
from mosquitojax.cli.options.weather import WeatherOptions
from mosquitojax.core.errors import MosquitoJaxError, warn

if TYPE_CHECKING:
    from mosquitojax.analysis.numerics.time_dependence import Cycle


@dataclasses.dataclass
class _Answers:
    """The results by file name, what --json prints, and further sentences for the first result."""

    control: dict[str, float] | None
    results: dict[str, Any] = dataclasses.field(default_factory=dict)
    facts: dict[str, Any] = dataclasses.field(default_factory=dict)
    remarks: list[str] = dataclasses.field(default_factory=list)


@dataclasses.dataclass
class DoseOptions:
    """The treatment under which the model is analysed."""

    control: Annotated[
        list[str] | None, option("NAME=DOSE", "Analyse the model under this dose. May be repeated.")
    ] = None
    critical: Annotated[
        str | None, option("NAME", "Add the least dose of this control that eliminates it.")
    ] = None
    every: Annotated[
        float | None, typer.Option(help="For --critical: treat this often, and not constantly.")
    ] = None
    duration: Annotated[
        float | None, typer.Option(help="With --every, how long a treatment lasts; 0 for at once.")
    ] = None

    def least(self, source: object, model: "mj.Model", period: float | None) -> object:
        """The critical dose, or None if it was not asked for."""
        if (self.every is None and self.duration is not None) or (self.every and not self.critical):
            raise MosquitoJaxError("--duration needs --every, and that needs --critical NAME.")
        if self.critical is None:
            return None
        usual = model.control_problem.get("duration", 1.0)
        return mj.critical_dose(
            with_model(source, model),
            self.critical,
            every=self.every,
            duration=usual if self.duration is None else self.duration,
            others=numbers(self.control, "--control"),
            period=period,
        )


def analyze(
    source: ModelOptions,
    doses: DoseOptions,
    weather: WeatherOptions,
    output: OutputOptions,
    vary: Annotated[
        str | None,
        option(
            "NAME=LOW:HIGH", "Add the bifurcation diagram over this range of a parameter or a dose."
        ),
    ] = None,
    elasticities: Annotated[
        bool, typer.Option("--elasticities", help="Add how strongly each parameter moves R0.")
    ] = False,
    period: Annotated[
        float | None, typer.Option(help="The period of the rates, if no forcing tells it.")
    ] = None,
) -> None:
    """Will it persist? R0, equilibria, the seasonal cycle and its stability."""
    from mosquitojax.analysis.numerics.time_dependence import cycle_of
    from mosquitojax.analysis.reproduction import check_declared, declares_new_terms
    from mosquitojax.analysis.verdict import averaged_model
    from mosquitojax.studies.published import quantities

    varied = ranges(None if vary is None else [vary], "--vary")
    model, saved = weather.load(source)
    cycle, steady = cycle_of(model, period), averaged_model(model)
    # First what a mistyped option can spoil, before the longer work.
    control = numbers(doses.control, "--control") or None
    diagrams = [_diagram(model, steady, *each, control) for each in varied.items()]
    least: Any = doses.least(saved, model, period)
    if elasticities:
        check_declared(model)

    answers = _Answers(control, facts={"model": type(model).__name__})
    if declares_new_terms(model):
        _add_verdict(answers, model, period, saved, source, weather)
    else:
        warn(f"{type(model).__name__} has no R0: it does not declare reproducing and new_terms.")
        answers.facts |= {"reproduction_number": None, "persists": None}
    if steady is not None:
        _add_equilibria(answers, steady, averaged=cycle is not None)
    _add_long_run(answers, model, cycle, period)
    answers.facts["published"] = {} if control else quantities(model)
    if least is not None:
        answers.results["critical_dose"] = least
        answers.facts["critical_dose"] = {"dose": least.dose, "kind": least.kind}
    if elasticities:
        found = answers.results["elasticities"] = mj.elasticities(
            model, period=period, control=control
        )
        answers.facts["elasticities"] = found.to_frame()["elasticity"].to_dict()
    for diagram in diagrams:
        _add_diagram(answers, diagram)
    _deliver(answers, output)


def _add_verdict(
    answers: _Answers,
    model: "mj.Model",
    period: float | None,
    saved: object,
    source: ModelOptions,
    weather: WeatherOptions,
) -> None:
    from mosquitojax.core.lineage import lineage_of

    origin = weather.origin(model) or getattr(saved, "origin", None)
    verdict = mj.persistence(model, period=period, origin=origin, control=answers.control)
    verdict = dataclasses.replace(verdict, lineage=lineage_of(saved))
    if hasattr(saved, "interval_of") and (weather.weather or weather.weather_start):
        warn("R0 has no interval here, because the fit was made with other weather.")
    elif hasattr(saved, "interval_of"):
        changes = source.settings()
        _, lower, upper = saved.interval_of(
            lambda fitted: mj.reproduction_number(
                fitted.replace(changes), period=period, control=answers.control
            )
        )
        if lower <= upper:
            verdict = dataclasses.replace(verdict, interval=(max(float(lower), 0.0), float(upper)))
        else:
            warn("R0 has no interval here, because the data do not determine it.")
    answers.results["analysis"] = verdict
    answers.facts |= {
        "reproduction_number": verdict.reproduction_number,
        "interval": verdict.interval,
        "averaged_reproduction_number": verdict.averaged_number,
        "persists": verdict.persists,
        "outcome": verdict.outcome,
        "basis": verdict.basis,
    }


def _add_equilibria(answers: _Answers, steady: "mj.Model", averaged: bool) -> None:
    found = answers.results["equilibria"] = mj.equilibria(steady, control=answers.control)
    if averaged:
        answers.remarks.append("Equilibria are those of the model with its rates averaged.")
    answers.facts["equilibria"] = [
        {
            "state": dict(zip(each.names, each.state, strict=True)),
            "stable": each.stable,
            "verdict": each.verdict,
            "isolated": each.isolated,
            "eigenvalues": each.eigenvalues,
        }
        for each in found
    ]


def _add_long_run(
    answers: _Answers, model: "mj.Model", cycle: "Cycle | None", period: float | None
) -> None:
    """The orbit where one is to be expected, or the exponent where there can be none."""
    if answers.facts["persists"] is False or answers.facts.get("basis") == "record":
        return
    if cycle is None and any(each.stable for each in answers.results["equilibria"]):
        return
    try:
        if cycle is not None and not cycle.repeats:
            exponent = answers.facts["lyapunov_exponent"] = float(
                mj.lyapunov_exponent(model, control=answers.control)
            )
            answers.remarks.append(
                f"No orbit repeats exactly. The largest Lyapunov exponent is {exponent:.4g} per "
                f"{model.time_unit}: a small disturbance {'fades' if exponent < 0 else 'lasts'}."
            )
            return
        orbit = answers.results["orbit"] = mj.periodic_orbit(
            model, period=period, control=answers.control
        )
    except MosquitoJaxError as error:
        if not answers.results:
            raise
        answers.remarks.append(str(error))
        return
    answers.facts["orbit"] = {
        "state": {name: orbit[name] for name in model.states},
        "period": orbit.period,
        "stable": orbit.stable,
        "verdict": orbit.verdict,
        "multipliers": orbit.multipliers,
        "exponents": orbit.exponents,
        "resolved": orbit.resolved,
        "residual": orbit.residual,
    }


def _diagram(
    model: "mj.Model",
    steady: "mj.Model | None",
    name: str,
    bounds: Any,
    control: dict[str, float] | None,
) -> "mj.analysis.Diagram":
    """A forced model is averaged first, which turns a forcing's mean into the parameter itself."""
    if name.partition("[")[0] not in model.controls:
        model[name]  # Refuses an unknown name.
    if steady is not None and name.partition(".")[0] in model.forcings().keys() - steady.forcings():
        if name.partition(".")[2] not in ("", "mean"):
            raise MosquitoJaxError(
                f"The diagram is of the averaged model, which has no {name}. Vary "
                f"{name.partition('.')[0]} itself, or use `mosquitojax sweep`."
            )
        name = name.removesuffix(".mean")
    return mj.continuation(model if steady is None else steady, name, bounds, control=control)


def _add_diagram(answers: _Answers, diagram: "mj.analysis.Diagram") -> None:
    answers.results["bifurcation"] = diagram
    answers.facts["bifurcation"] = {
        "parameter": diagram.parameter,
        "bounds": diagram.bounds,
        "direction": diagram.direction,
        "elimination_number": diagram.elimination_number,
        "points": diagram.points.to_dict("records"),
    }


def _deliver(answers: _Answers, output: OutputOptions) -> None:
    import pandas as pd

    (name, first), *others = answers.results.items()
    summary = first.summary()
    tables = dict(summary.tables)
    if published := answers.facts["published"]:
        caption = "The paper's own quantities (the verdict does not rest on them)"
        tables[caption] = pd.DataFrame({"value": published})
    findings = (*summary.findings, *answers.remarks)
    frames = {n: r.to_frame() for n, r in answers.results.items() if hasattr(r, "to_frame")}
    if "orbit" in frames:
        frames["multipliers"] = frames["orbit"]
        frames["orbit"] = answers.results["orbit"].trajectory().to_frame()
    summary = dataclasses.replace(summary, findings=findings, tables=tables)
    output.deliver(name, first, answers.facts, summary=summary, tables=frames, others=dict(others))

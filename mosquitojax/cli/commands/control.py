"""`mosquitojax control`."""

import dataclasses
import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mosquitojax as mj
from mosquitojax.cli.options.groups import Seed, assignments, number, numbers, option, ranges
from mosquitojax.cli.options.model import ModelOptions, with_model
from mosquitojax.cli.options.output import OutputOptions
from mosquitojax.core.errors import MosquitoJaxError, whole_number

if TYPE_CHECKING:
    from mosquitojax.control.calendars.schedules import Schedule

_LIMIT = re.compile(r"\s*(\w+)\s*(<=|>=|=)([^@]+)(?:@(.+))?")


def _by_name(purpose: str, form: str = "NAME=VALUE") -> typer.models.OptionInfo:
    return option(form, f"{purpose} May be repeated.")


@dataclasses.dataclass
class ScheduleOptions:
    """When treatments may be given. What is not said comes from the model's published problem."""

    horizon: Annotated[
        float | None, typer.Option(help="The length of the plan, in the model's time unit.")
    ] = None
    every: Annotated[list[str] | None, _by_name("Pulse a control this often.", "NAME=TIME")] = None
    days: Annotated[
        list[str] | None, _by_name("Pulse a control on these days of the plan.", "NAME=0,7,21")
    ] = None
    first: Annotated[float | None, typer.Option(help="The day of the first pulses.")] = None
    duration: Annotated[
        float | None, typer.Option(help="How long a pulse lasts; 0 for an amount at once.")
    ] = None
    intervals: Annotated[
        int | None, typer.Option(help="No pulses: free every control on this many intervals.")
    ] = None
    degree: Annotated[
        int | None, typer.Option(help="Of a dose within a treatment: 0 is constant, 1 linear.")
    ] = None
    free_days: Annotated[
        bool, typer.Option("--free-days", help="Choose the days of the pulses too, as whole days.")
    ] = False

    def build(self, model: "mj.Model") -> "Schedule":
        """The schedule."""
        from mosquitojax.control.calendars.schedules import schedule_from
        from mosquitojax.core.model import DAYS_PER_UNIT

        listed = assignments(self.days, "--days").items()
        days = {n: [number(day, f"--days {n}") for day in text.split(",")] for n, text in listed}
        pulses = {"every": numbers(self.every, "--every") or None, "days": days or None}
        if self.intervals is not None and any(pulses.values()):
            raise MosquitoJaxError("Give --intervals, or --every and --days, but not both.")
        given = {"horizon": self.horizon, "degree": self.degree}
        shape: dict[str, Any] = {"first": self.first, "duration": self.duration}
        if self.free_days:
            shape |= {"free_days": True, "round_to": 1 / DAYS_PER_UNIT[model.time_unit]}
        problem = {**model.control_problem, **(pulses if any(pulses.values()) else {})}
        pulsed = self.intervals is None and bool(problem.get("every") or problem.get("days"))
        if not pulsed and any(value is not None for value in shape.values()):
            raise MosquitoJaxError("--first, --duration and --free-days need pulses: add --every.")
        if not pulsed and (self.intervals is not None or self.horizon is not None):
            problem["intervals"] = self.intervals
        problem |= {name: value for name, value in (given | shape).items() if value is not None}
        if "horizon" not in problem:
            raise MosquitoJaxError(
                f"{type(model).__name__} has no published problem: give --horizon."
            )
        return schedule_from(mj.Pulses if pulsed else mj.Piecewise, problem)


@dataclasses.dataclass
class AimOptions:
    """What a plan costs, and what it must keep to."""

    linear: Annotated[
        list[str] | None,
        _by_name(
            "Cost: weight × a state, output or control, in place of the model's.", "NAME=WEIGHT"
        ),
    ] = None
    quadratic: Annotated[
        list[str] | None, _by_name("Cost: weight × its square, likewise.", "NAME=WEIGHT")
    ] = None
    terminal: Annotated[
        list[str] | None, _by_name("Cost: weight × its value at the end, likewise.", "NAME=WEIGHT")
    ] = None
    limit: Annotated[
        list[str] | None,
        _by_name("Keep at or below a level from a day or date on. Also >=.", "NAME=LEVEL[@FROM]"),
    ] = None
    budget: Annotated[
        float | None, typer.Option(help="The most that price × dose × time may add up to.")
    ] = None
    price: Annotated[
        list[str] | None,
        _by_name(
            "For --budget: of a control (by default 1), or of an output in their place.",
            "NAME=PRICE",
        ),
    ] = None
    dose: Annotated[list[str] | None, _by_name("Narrow a control's range.", "NAME=LOW:HIGH")] = None
    off: Annotated[list[str] | None, _by_name("Switch a control off.", "NAME")] = None

    def build(self, model: "mj.Model") -> dict[str, Any]:
        """The arguments of `optimal_control`."""
        from mosquitojax.control.constraints import listed

        weights = (
            (mj.LinearCost, numbers(self.linear, "--linear")),
            (mj.QuadraticCost, numbers(self.quadratic, "--quadratic")),
        )
        cost = [kind({**each}) for kind, each in weights if each] or None
        terminal = mj.LinearCost(numbers(self.terminal, "--terminal")) if self.terminal else None
        if cost is None and terminal is None and type(model).running_cost is mj.Model.running_cost:
            raise MosquitoJaxError(
                f"{type(model).__name__} has no cost of its own. Give --linear NAME=WEIGHT or "
                "--quadratic NAME=WEIGHT for the states and the controls that count."
            )
        own = cost is None and terminal is None
        constraints = listed(model, [_limit(text) for text in self.limit or ()] or None, own)
        if self.price and self.budget is None:
            raise MosquitoJaxError("--price needs --budget.")
        if self.budget is not None:
            prices = numbers(self.price, "--price")
            if not prices.keys() & model.outputs().keys():
                prices = dict.fromkeys(model.controls, 1.0) | prices
            constraints = [each for each in constraints if not isinstance(each, mj.Budget)]
            constraints.append(mj.Budget(self.budget, prices))
        bounds = ranges(self.dose, "--dose")
        costs = {"cost": None if own else cost or 0, "terminal": terminal}
        return costs | {"constraints": constraints, "bounds": bounds, "off": self.off or ()}


def control(
    source: ModelOptions,
    when: ScheduleOptions,
    aims: AimOptions,
    output: OutputOptions,
    start: Annotated[
        str | None,
        option(
            "DATE|TIME", "When the plan starts. By default 0, or the day after a fit's dated data."
        ),
    ] = None,
    draws: Annotated[
        int | None, typer.Option(help="Plan over this many draws from a fit's uncertainty.")
    ] = None,
    tail: Annotated[
        float | None, typer.Option(help="With --draws, minimise this dearest share of them.")
    ] = None,
    method: Annotated[str, typer.Option(help="gradient, sweep, semi-implicit or ga.")] = "gradient",
    starts: Annotated[int, typer.Option(help="Try this many starts, for local optima.")] = 1,
    iterations: Annotated[int | None, typer.Option(help="The most that the method takes.")] = None,
    stiff: Annotated[bool, typer.Option("--stiff", help="Use an implicit solver.")] = False,
    seed: Seed = 0,
) -> None:
    """Plan the cheapest treatment. Without options, solve the model's published problem."""
    from mosquitojax.control.checks import check_controlled

    model, saved = source.load()
    check_controlled(model)
    if draws is not None:
        if not hasattr(saved, "scenarios"):
            raise MosquitoJaxError("--draws needs a saved fit as MODEL.")
        whole_number("--draws", draws, kind="draws of a plan")
    schedule = when.build(model)
    plan = mj.optimal_control(
        with_model(saved, model),
        schedule,
        **aims.build(model),
        start=None if start is None else _moment(start),
        draws=draws,
        tail=tail,
        method=method,
        starts=starts,
        iterations=iterations,
        solver=mj.solvers.GaussLegendre(step=schedule.horizon / 200) if stiff else None,
        seed=seed,
    )
    calendar, run = plan.to_frame(), plan.trajectory.to_frame()
    names = ("cost", "baseline_cost", "saving", "converged", "residual", "method", "iterations")
    facts = {name: getattr(plan, name) for name in (*names, "start", "end", "constraints")}
    facts |= {"time_unit": model.time_unit, "calendar": calendar.to_dict("records")}
    if (dates := plan.dates(run.index.to_numpy())) is not None:
        run.insert(0, "date", dates)
        facts |= {"start_date": dates[0], "end_date": dates[-1]}
    tables = {"calendar": calendar, "trajectory": run, "costates": plan.costates}
    if plan.effect is not None:
        tables["effect"] = plan.effect.table.rename_axis("case")
        facts |= {"effect": plan.effect.table.to_dict("index"), "assumed": plan.effect.assumed}
    tables |= {} if plan.draw_costs is None else {"draws": plan.draw_costs}
    # The first figure shows what the user's own cost counts, if it has one.
    weighted = assignments(aims.linear, "--linear") | assignments(aims.quadratic, "--quadratic")
    counted = [name for name in weighted if name not in model.controls]
    kinds = None
    if counted and not aims.limit:
        kinds = {"plan": {"name": counted[0]}, "doses": {}, "states": {}, "costates": {}}
    output.deliver("plan", plan, facts, tables=tables, kinds=kinds, seed=seed)


def _limit(text: str) -> "mj.Limit":
    if (parts := _LIMIT.fullmatch(text)) is None:
        raise MosquitoJaxError(
            f"--limit takes NAME=LEVEL@FROM, such as adults=20@30; got {text!r}."
        )
    name, relation, level, start = parts.groups()
    side = {"at_least" if relation == ">=" else "at_most": number(level, f"--limit {name}")}
    return mj.Limit(name, **side, start=_moment(start or "0"))


def _moment(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()

"""A plan in plain words, and its calendar as a table to read."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mosquitojax.control.onward import goes_on_from_the_data
from mosquitojax.core.lineage import Lineage
from mosquitojax.core.quantities import is_accumulated

if TYPE_CHECKING:
    from mosquitojax.control.plan import Plan

_MANY_ROWS = 40
_METHODS = {
    "gradient": "the gradient method",
    "sweep": "the forward-backward sweep",
    "semi-implicit": "the semi-implicit sweep",
    "ga": "the genetic algorithm",
    "optax": "an Optax optimiser",
    "vns": "variable neighbourhood search",
}


def findings_of(plan: "Plan") -> tuple[str, ...]:
    """What a plan covers, costs and saves, and how far it can be trusted."""
    lines = [_period(plan), *_effect(plan), _saving(plan)]
    if plan.draw_costs is not None:
        costs = plan.draw_costs["cost"]
        which = "the mean" if plan.tail is None else f"the mean of the dearest {plan.tail:.0%}"
        lines.append(
            f"Costs are {which} of {len(costs)} draws of the parameters. Among the draws the plan "
            f"costs from {figure(costs.min())} to {figure(costs.max())}."
        )
    if (fitted := plan.lineage).scale != 1:
        lines.append(
            f"Costs and limits are in the model's units. The data count "
            f"{fitted.scale:.4g} times the model's {fitted.observe or 'value'}."
        )
    for each in plan.constraints:
        line = f"Kept to: {each['constraint']}. It reaches {figure(each['reached'])}"
        if not np.isclose(each["at_any_time"], each["reached"], rtol=1e-5, atol=1e-9):
            line += f" there, and {figure(each['at_any_time'])} between inspections"
        lines.append(f"{line}.")
    if any(_is_just_met(each) for each in plan.constraints):
        lines.append(
            "A limit is only just met, so slightly smaller doses or other parameters miss it, and "
            "near a threshold they miss it by far. For a margin, tighten it or plan over draws."
        )
    verdict = "No small change makes it cheaper" if plan.converged else "It may not be the cheapest"
    lines.append(
        f"{verdict} (first-order residual {plan.residual:.1g}). It was found by "
        f"{_METHODS[plan.method]} in {plan.iterations:,} iterations, and checked by a finer solve."
    )
    return tuple(lines)


def unit_warnings(constraints: tuple[dict[str, Any], ...], fitted: Lineage) -> list[str]:
    """A limit on what the data count is easily meant in the data's units."""
    return [
        f"The limit on {each['name']} is in the model's units: {figure(each['level'])} there is "
        f"{figure(each['level'] * fitted.scale)} in the data. For {figure(each['level'])} in the "
        f"data, use {figure(each['level'] / fitted.scale)}."
        for each in constraints
        if fitted.scale != 1 and fitted.observe and each["name"] == fitted.observe and each["level"]
    ]


def calendar_table(plan: "Plan") -> pd.DataFrame:
    """A row for each treatment; or where they follow without a pause, for each change of dose."""
    frame = plan.to_frame()
    significant = frame["dose"].abs() > 1e-9 * frame["dose"].abs().max()
    frame["dose"] = [float(f"{dose:.4g}") for dose in frame["dose"].where(significant, 0.0)]
    lengths = (frame["end"] - frame["start"]).groupby(frame["control"]).sum()
    shared = frame.groupby("start")["control"].size().eq(len(lengths)).all()
    unit = plan.model.time_unit
    if shared and np.allclose(lengths, plan.end - plan.start):
        doses = frame.pivot(index="start", columns="control", values="dose")
        changed = doses.diff().ne(0).any(axis=1)
        doses = doses.loc[changed, frame["control"].unique()].rename_axis(columns=None)
        starts, table, heading = doses.index.to_numpy(), doses.reset_index(drop=True), "from "
    else:
        starts, table, heading = frame["start"].to_numpy(), frame[["control", "dose"]].copy(), ""
        table[f"lasts ({unit}s)"] = frame["end"] - frame["start"]
        if len(table) > _MANY_ROWS and significant.any():  # As with many patches, most untreated.
            starts, table = starts[significant], table[significant]
    dates = plan.dates(starts)
    label, column = (unit, starts) if dates is None else ("date", _date_texts(dates))
    table.insert(0, heading + label, column, allow_duplicates=True)
    return table


def figure(value: float) -> str:
    """A number to six figures, with thousands separated."""
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"


def _is_just_met(limit: dict[str, Any]) -> bool:
    return bool(limit["name"]) and abs(limit["reached"] - limit["level"]) < 1e-3 * abs(
        limit["level"]
    )


def _period(plan: "Plan") -> str:
    unit = plan.model.time_unit
    first, last = f"{unit} {plan.start:g}", f"{plan.end:g}"
    if (dates := plan.dates([plan.start, plan.end])) is not None:
        first, last = _date_texts(dates)
    state = ", from the state that the untreated model has by then" if plan.start else ""
    if goes_on_from_the_data(plan.lineage, plan.start):
        state = ", from the state that the fit finds at the end of its data"
    elif plan.lineage.treatments is not None:
        state = ", from the state that the earlier treatments leave. From then on it replaces them"
        if not plan.start:
            state = ", in place of the earlier treatments. To plan after them, give a later start"
    return f"The plan covers {plan.end - plan.start:g} {unit}s, {first} to {last}{state}."


def _effect(plan: "Plan") -> list[str]:
    if plan.effect is None or plan.effect.table["estimate"].isna().any():
        return []
    fitted, table = plan.lineage, plan.effect.table
    idle, treated, averted = (_with_interval(*row) for row in table.to_numpy())
    unit = " per unit of effort" if fitted.per_effort else ""
    if is_accumulated(plan.model, str(fitted.observe)):
        found = (
            f"As the data count {fitted.observe}{unit}, expect {idle} with no control and "
            f"{treated} under the plan: {averted} averted."
        )
    else:
        found = (
            f"As the data count {fitted.observe}{unit}, expect on average {idle} with no control "
            f"and {treated} under the plan: a fall of {averted}."
        )
    assumed = []
    if plan.effect.assumed:
        assumed.append(f"what a dose does ({', '.join(plan.effect.assumed)}), which was not fitted")
    elif fitted.treatments is None:
        assumed.append("that a dose acts as the model says, since the data saw no treatment")
    if fitted.last_time is not None:
        assumed.append("that the drifting rate is at its usual level from now on")
        assumed.append("that none arrive from outside")
    assumed.append("the values that were not fitted")
    sure = (
        "The 95% intervals are the fit's."
        if table.notna().all(axis=None)
        else "The fit gives no interval."
    )
    return [found, f"{sure} All this rests on assumptions: {'; '.join(assumed)}."]


def _with_interval(estimate: float, lower: float, upper: float) -> str:
    centre, low, high = (f"{float(f'{x:.3g}'):,.10g}" for x in (estimate, lower, upper))
    return centre if np.isnan(lower) else f"{centre} ({low} to {high})"


def _saving(plan: "Plan") -> str:
    costs = f"By the measure that was minimised it costs {figure(plan.cost)}"
    if not np.isfinite(plan.baseline_cost):
        return f"{costs}. With no control the model blows up, or cannot be solved at this step."
    costs += f", against {figure(plan.baseline_cost)} with no control"
    if plan.saving >= 0:
        share = f" ({plan.saving / plan.baseline_cost:.1%})" if plan.baseline_cost > 0 else ""
        return f"{costs}: a saving of {figure(plan.saving)}{share}."
    if all(each["met_untreated"] for each in plan.constraints):
        return f"{costs}, so there is no saving."
    return f"{costs}. That is no saving, but doing nothing breaks the constraints."


def _date_texts(dates: pd.DatetimeIndex) -> list[str]:
    whole = (dates == dates.normalize()).all()
    return list(dates.strftime("%Y-%m-%d" if whole else "%Y-%m-%d %H:%M"))

"""`mosquitojax models`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import mosquitojax as mj
from mosquitojax.cli.options.model import ModelOptions, built_in_models
from mosquitojax.cli.options.output import OutputOptions
from mosquitojax.core.summary import Summary

if TYPE_CHECKING:
    import pandas as pd


def models(
    model: Annotated[str | None, typer.Argument(help="Show this model's parameters.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """List the built-in models, or the parameters of one."""
    output = OutputOptions(as_json=as_json)
    if model is None:
        facts = {name: _outline(kind) for name, kind in built_in_models().items()}
        lines = tuple(f"{name}: {outline['description']}" for name, outline in facts.items())
        title = "Built-in models. Run `mosquitojax models NAME` for one's parameters."
        output.show([Summary(title, lines)], {"models": facts})
        return
    chosen, _ = ModelOptions(model).load()
    outline, table = _outline(type(chosen)), _parameters(chosen)
    names = [f"{part.capitalize()}: {', '.join(outline[part]) or 'none'}." for part in _PARTS]
    lines = (outline["description"], f"Time is in {chosen.time_unit}s.", *names)
    summary = Summary(type(chosen).__name__, lines, {"Parameters": table})
    output.show([summary], outline | {"parameters": table.to_dict("index")})


_PARTS = ("states", "controls", "outputs")


def _outline(kind: type["mj.Model"]) -> dict[str, Any]:
    return {
        "description": (kind.__doc__ or kind.__name__).splitlines()[0],
        "time_unit": kind.time_unit,
        "states": list(kind.states),
        "controls": list(kind.controls),
        "outputs": list(kind.outputs()),
    }


def _parameters(model: "mj.Model") -> "pd.DataFrame":
    import pandas as pd

    from mosquitojax.core.paths import scalar_paths

    rows = {}
    for path in scalar_paths(model):
        declared = model.declaration(path)
        rows[path] = (float(model[path]), declared.symbol, declared.unit, declared.meaning)
    return pd.DataFrame.from_dict(rows, "index", columns=["value", "symbol", "unit", "meaning"])

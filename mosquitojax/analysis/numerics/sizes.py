"""How many states each method of the analysis can bear."""

from typing import Literal

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import states_of

Method = Literal["The search for all equilibria", "A periodic analysis", "The reproduction number"]
# docs/limits.md lists these for users.
_MOST_STATES: dict[Method, int] = {
    "The search for all equilibria": 40,
    "A periodic analysis": 300,
    "The reproduction number": 4000,
}


def is_too_large(model: Model, method: Method) -> bool:
    """Whether a model with arrays has more states than the method can bear."""
    return bool(model.array_states) and len(states_of(model)) > _MOST_STATES[method]


def check_size(model: Model, method: Method) -> None:
    """Refuse at once what would run for hours."""
    if is_too_large(model, method):
        raise MosquitoJaxError(
            f"{method} takes at most {_MOST_STATES[method]:,} states, and {type(model).__name__} "
            f"has {len(states_of(model)):,}. Use fewer patches or stages, or a long mj.simulate."
        )

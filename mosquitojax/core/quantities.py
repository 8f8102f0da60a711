"""A model's states, controls and outputs, element by element."""

import functools
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef

from mosquitojax.core.layout import Layout, Shapes, layout_of, whole_name
from mosquitojax.core.types import Bounds, Doses, Scalar, State, Time

if TYPE_CHECKING:
    from mosquitojax.core.model import Model


def states_of(model: "Model") -> Layout:
    """The layout of a state vector."""
    return layout_of(tuple(type(model).states), vars(model)["array_states"])


def controls_of(model: "Model") -> Layout:
    """The layout of a vector of doses."""
    return _controls(type(model), vars(model)["array_states"])[0]


def dose_ranges(model: "Model") -> dict[str, Bounds]:
    """The lowest and highest value of each element of each control."""
    return _controls(type(model), vars(model)["array_states"])[1]


def outputs_of(model: "Model") -> Layout:
    """The layout of the outputs. One with the shape of a labelled state has its labels."""
    if not (vars(model)["array_states"] and type(model).outputs()):
        return layout_of(tuple(type(model).outputs()))
    leaves, structure = jax.tree.flatten(model)
    shapes = (jax.ShapeDtypeStruct(x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves)
    return _outputs(structure, tuple(shapes))


def reproducing_mask(model: "Model") -> np.ndarray:
    """Which elements of a state vector are infected, or belong to the population."""
    return states_of(model).mask(model.reproducing)


def is_accumulated(model: "Model", name: object) -> bool:
    """Whether this names an accumulated output, or an element of one."""
    method = type(model).outputs().get(whole_name(name)) if isinstance(name, str) else None
    return getattr(method, "accumulated", False)


def observable_names(model: "Model") -> list[str]:
    """Each single number among the states and the outputs."""
    return [*states_of(model).names, *outputs_of(model).names]


def element_name(model: "Model", name: object) -> str | None:
    """The usual name of one number among the states and the outputs, or None for anything else."""
    for layout in (states_of(model), outputs_of(model)):
        if layout.is_one_number(name):
            return layout.names[layout.index(str(name))]
    return None


def read(name: str, model: "Model", t: Time, x: State, u: Doses) -> Scalar:
    """A state, a control or an output by name, or an element of one."""
    whole = whole_name(name)
    if whole in model.states or whole in model.controls:
        value = getattr(x if whole in model.states else u, whole)
        layout = states_of(model) if whole in model.states else controls_of(model)
    else:
        value = model.outputs()[whole](model, t, x, u)
        layout = layout_of((whole,), shaped_like_states(model, {whole: jnp.shape(value)}))
    if name == whole:
        return value
    return jnp.ravel(value)[layout.index(name, "element") - layout.places[whole].start]  # type: ignore[union-attr]


def reader(name: str) -> Callable[..., Scalar]:
    """`read` as a function for `Model.evaluate`."""
    return functools.partial(read, name)


def shaped_like_states(model: "Model", shapes: dict[str, tuple[int, ...]]) -> Shapes:
    """The arrays among `shapes`, each with the labels of a state of its shape."""
    labels = {shape: labels for _, shape, labels in reversed(model.array_states) if labels}
    return tuple((name, shape, labels.get(shape, ())) for name, shape in shapes.items() if shape)


@functools.lru_cache(maxsize=256)
def _controls(cls: "type[Model]", states: Shapes) -> tuple[Layout, dict[str, Bounds]]:
    arrays, lows, highs = [], [], []
    for name, (low, high, *like) in cls.controls.items():
        own = np.broadcast(low, high).shape, ()
        shape, labels = next(((s, keys) for state, s, keys in states if [state] == like), own)
        arrays += [(name, shape, labels)] if shape else []
        lows += np.broadcast_to(low, shape).ravel().tolist()
        highs += np.broadcast_to(high, shape).ravel().tolist()
    layout = layout_of(tuple(cls.controls), tuple(arrays))
    return layout, dict(zip(layout.names, zip(lows, highs, strict=True), strict=True))


@functools.lru_cache(maxsize=256)
def _outputs(structure: PyTreeDef, leaves: tuple[Hashable, ...]) -> Layout:
    def values(model: "Model") -> dict[str, Scalar]:
        state = jnp.zeros(len(states_of(model)))
        anchored = model.anchored(None)
        return {
            n: jnp.asarray(anchored.evaluate(f, 0.0, state)) for n, f in model.outputs().items()
        }

    model = jax.tree.unflatten(structure, leaves)
    found = eqx.filter_eval_shape(values, model)
    shapes = {name: found[name].shape for name in model.outputs()}
    return layout_of(tuple(shapes), shaped_like_states(model, shapes))

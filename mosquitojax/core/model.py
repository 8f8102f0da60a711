"""The model: named states, parameters and a vector field."""

import abc
import collections
import dataclasses
import functools
import inspect
import keyword
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, Protocol, Self, TypeAlias, TypeVar, overload

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from mosquitojax.core import derived, mistakes, paths, validity
from mosquitojax.core.arrays import as_floats
from mosquitojax.core.errors import MosquitoJaxError, check_known, unknown_name
from mosquitojax.core.forcing import Forcing, value_at
from mosquitojax.core.layout import Layout, Shapes, in_label_order, whole_name
from mosquitojax.core.parameters import (
    ANY,
    NON_NEGATIVE,
    Declaration,
    ParameterValue,
    declaration_of,
)
from mosquitojax.core.quantities import controls_of, states_of
from mosquitojax.core.types import (
    DateLike,
    Doses,
    FloatArray,
    FunctionOfTime,
    Numbers,
    Rates,
    Scalar,
    State,
    StateVector,
    Time,
)

Method = TypeVar("Method", bound=Callable[..., Scalar])
Result = TypeVar("Result")
AnyModel = TypeVar("AnyModel", bound="Model")
TimeUnit: TypeAlias = Literal["hour", "day", "week", "month", "year"]
DAYS_PER_UNIT = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_INITIAL_STATE = {
    True: Declaration(meaning="initial state", range=NON_NEGATIVE),
    False: Declaration(meaning="initial state", range=ANY),
}


@overload
def output(method: Method, *, accumulated: bool = False) -> Method: ...
@overload
def output(*, accumulated: bool = False) -> Callable[[Method], Method]: ...
def output(
    method: Method | None = None, *, accumulated: bool = False
) -> Method | Callable[[Method], Method]:
    """Mark a method `(self, t, x, u)` of a model as an output that can be read and fitted.

    An accumulated output is a rate, such as new cases per day. What is read is its integral
    over each reporting interval.
    """
    if method is None:
        return functools.partial(output, accumulated=accumulated)
    vars(method)["accumulated"] = accumulated
    return method


class Model(eqx.Module):
    """A system of differential equations. Subclass it, name the states, and write `rates`.

    >>> import mosquitojax as mj
    >>> class Logistic(mj.Model):
    ...     states = {"adults": 5.0}
    ...     growth: mj.Parameter = mj.parameter(0.2, "r", "1/day", "growth rate")
    ...     capacity: mj.Parameter = mj.parameter(100.0, "K", "adults", "carrying capacity")
    ...
    ...     def rates(self, t, x, u):
    ...         return {"adults": self.growth * x.adults * (1 - x.adults / self.capacity)}
    >>> round(float(mj.simulate(Logistic(growth=0.5), [0, 10])["adults"][-1]), 3)
    88.651

    Attributes:
        states: Each state's name and its default value at time 0: a number, an array, a
            Series whose index labels the elements, or a function of the model, such as
            `lambda m: m.population - m.first_cases`.
        controls: Each control's name and its lowest and highest value. A third item names a
            state, as in `(0, 1, "adults")`, and gives the control an element for each of its own.
        time_unit: "hour", "day", "week", "month" or "year". It turns dates into model time.
        non_negative: Whether the states are amounts, which cannot be negative.
        reproducing: The infected states, or all the states of a population. With `new_terms`
            they define the reproduction number.
        control_problem: What `optimal_control` solves when it is given no schedule.
        initial: The state at time 0, by name, but for the states that a function gives. An array
            may be given with another length than its default.
    """

    states: ClassVar[Mapping[str, Numbers | Callable[[Any], Scalar]]]
    controls: ClassVar[Mapping[str, tuple[Numbers, Numbers] | tuple[Numbers, Numbers, str]]] = {}
    time_unit: ClassVar[TimeUnit] = "day"
    non_negative: ClassVar[bool] = True
    reproducing: ClassVar[tuple[str, ...]] = ()
    control_problem: ClassVar[Mapping[str, Any]] = {}

    initial: dict[str, FloatArray] = eqx.field(default_factory=dict, kw_only=True)
    array_states: Shapes = eqx.field(
        static=True, default=(), init=False, repr=False, metadata={"added": True}
    )

    @abc.abstractmethod
    def rates(self, t: Time, x: State, u: Doses) -> Rates:
        """The rate of change of each state, by name or in order.

        `x` and `u` are named tuples of the states and the controls. Every parameter of `self`
        is a plain number here: a forcing has been evaluated at `t`.
        """

    def new_terms(self, t: Time, x: State, u: Doses) -> Mapping[str, Scalar]:
        """The part of `rates` that is new infections or births, by state."""
        return {}

    def running_cost(self, t: Time, x: State, u: Doses) -> Scalar:
        """The cost per unit time that `optimal_control` minimises when it is given none."""
        raise MosquitoJaxError(f"{type(self).__name__} has no cost of its own. Pass cost=.")

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        if others := kwargs.keys() - cls.__dataclass_fields__.keys():
            accepted = inspect.signature(cls.__init__).parameters
            if not any(p.kind is p.VAR_KEYWORD for p in accepted.values()):
                check_known("parameter", others, list(accepted)[1:])
        derived.record_call(cls, args, kwargs)
        model = super().__new__(cls)
        vars(model).update(initial={}, array_states=())  # A user's __init__ need not set them.
        return model

    def __check_init__(self) -> None:
        _check_class(type(self))
        tables = {n: vars(self)[n] for n in self.declarations() if hasattr(vars(self)[n], "iloc")}
        for name in self.declarations():
            if not callable(value := vars(self)[name]):
                _check_not_series(name, value, self.__dataclass_fields__[name].default)
                object.__setattr__(self, name, as_floats(value, name))
        given = {}
        if isinstance(self.initial, Mapping):
            given = {n: _like_default(self, n, start) for n, start in self.initial.items()}
        object.__setattr__(self, "initial", self._initial_from(given or self.initial))
        object.__setattr__(self, "array_states", _array_states(self, {**self.states, **given}))
        for name, table in tables.items():
            ordered = in_label_order(name, table, self.array_states)
            object.__setattr__(self, name, as_floats(ordered, name))
        validity.check(self)

    def __getitem__(self, path: str) -> Any:
        """The value at a path, such as "indoor_share" or "egg_laying.amplitude[1]"."""
        if (name := _derived_state(self, path)) is not None:
            value = paths.get(_with_own_start(self, name), path)
        else:
            value = paths.get(self, path)
        return value[()] if isinstance(value, np.ndarray) else value

    def replace(self, changes: Mapping[str, ParameterValue | Mapping[str, Numbers]]) -> Self:
        """A copy with new values, by path. An impossible value is refused by name."""
        model = self
        for path, value in changes.items():
            if callable(value) and len(paths.split(path)) > 1 and not callable(self[path]):
                raise MosquitoJaxError(f"{path} must be a number: it cannot be a forcing.")
            if hasattr(value, "iloc"):
                _check_not_series(path, value, self[path])
            value = in_label_order(path, value, self.array_states)
            if isinstance(value, Mapping):
                value = {n: in_label_order(n, one, self.array_states) for n, one in value.items()}
            inner = [f"{path}.{name}" for name in value] if isinstance(value, Mapping) else []
            for each in (path, *inner):
                if (name := _derived_state(model, each)) is not None:
                    model = _with_own_start(model, name)
            model = paths.put(model, path, value, changes)
        validity.check(model)
        return model

    def averaged(self) -> Self:
        """A copy with each forcing replaced by its mean."""
        means = {}
        for name, forcing in self.forcings().items():
            if not isinstance(forcing, Forcing):
                raise MosquitoJaxError(
                    f"The mean of the function given for {name} is not known. Replace it by a "
                    "number, or write it as an mj.Forcing with an average() method."
                )
            means[name] = as_floats(forcing.average(), name)
        return paths.with_fields(self, means)

    def anchored(self, date: DateLike | None) -> Self:
        """A copy whose time 0 is `date`, which aligns any dated forcing with it."""
        days = DAYS_PER_UNIT[self.time_unit]
        dated = {n: f for n, f in self.forcings().items() if isinstance(f, Forcing)}
        return paths.with_fields(self, {n: f.anchored(date, days) for n, f in dated.items()})

    def at(self, t: Time) -> Self:
        """A copy with each forcing replaced by its value at time `t`."""
        return paths.with_fields(self, {n: value_at(f, t) for n, f in self.forcings().items()})

    def forcings(self) -> dict[str, FunctionOfTime]:
        """The parameters that change with time, by name."""
        values = vars(self)
        return {name: values[name] for name in self.declarations() if callable(values[name])}

    @property
    def initial_state(self) -> StateVector:
        """The state at time 0, in the model's order."""
        return states_of(self).join(type(self)._initial_values(self))  # type: ignore[return-value]

    def _initial_values(self) -> dict[str, FloatArray]:
        """The state at time 0 by name, with the states that are derived."""
        if len(self.initial) == len(self.states):
            return self.initial
        return {
            n: self.initial[n] if n in self.initial else self._derived_start(n) for n in self.states
        }

    def vector_field(
        self, t: Time, state: ArrayLike, control: ArrayLike | None = None
    ) -> StateVector:
        """`rates` as a pure function of arrays in the model's order. Controls default to 0."""
        rates = self.evaluate(type(self).rates, t, state, control)
        if isinstance(rates, Mapping):
            if unknown := [name for name in rates if name not in self.states]:
                error = unknown_name("state", unknown[0], self.states)
                raise MosquitoJaxError(f"{error}{mistakes.definition_of(type(self).rates)}")
            rates = [rates[name] for name in self.states if name in rates]
        listed = isinstance(rates, Sequence) or getattr(rates, "ndim", 0) > 0
        layout, dtype = states_of(self), jnp.result_type(jnp.asarray(state), float)
        shapes = layout.shapes.values()
        if not listed or len(rates) != len(shapes) or not all(map(_has_shape, rates, shapes)):
            raise _wrong_rates(self, rates if listed else None)
        return jnp.asarray(layout.join(dict(zip(self.states, rates, strict=True))), dtype)

    def evaluate(
        self,
        function: Callable[..., Result],
        t: Time,
        state: ArrayLike,
        control: ArrayLike | None = None,
    ) -> Result:
        """Call `function(model, t, x, u)` as `rates` is called: by name, with forcings at `t`."""
        values = jnp.asarray(state)
        layouts = states_of(self), controls_of(self)
        doses = jnp.zeros(len(layouts[1]), values.dtype) if control is None else control
        x, u = map(_by_name, ("State", "Controls"), layouts, (values, jnp.asarray(doses)))
        members = {"rates": type(self).rates, "new_terms": type(self).new_terms, **self.outputs()}
        name = next((name for name, member in members.items() if member is function), None)
        role = f"{type(self).__name__}.{name}" if name else "a function of (t, x, u)"
        result = mistakes.call(role, function, self.at(t), t, x, u, model=self)
        if name in self.outputs() and not eqx.is_array_like(result):
            raise MosquitoJaxError(
                f"The output {role} must return a number; got a {type(result).__name__}."
                + mistakes.definition_of(function)
            )
        return result

    @classmethod
    def outputs(cls) -> Mapping[str, Any]:
        """The methods marked with `mj.output`, by name."""
        return _outputs(cls)

    @classmethod
    def declarations(cls) -> Mapping[str, Declaration]:
        """Each parameter's symbol, unit, meaning and valid range, by name."""
        return _declarations(cls)

    def declaration(self, path: str) -> Declaration:
        """The symbol, unit, meaning and valid range of the number at a path."""
        keys = paths.split(path)
        if keys[0] == "initial":
            return _INITIAL_STATE[self.non_negative]
        owner, _, name = path.rpartition(".")
        holder = paths.get(self, owner) if owner else self
        return declaration_of(holder, name.partition("[")[0]) or Declaration()

    def _initial_from(self, given: Mapping[str, Scalar] | FloatArray) -> dict[str, FloatArray]:
        if not isinstance(given, Mapping):
            if (
                not hasattr(given, "__len__")
                or getattr(given, "ndim", 1) != 1
                or len(given) != len(self.states)
            ):
                raise MosquitoJaxError(f"initial needs a value for: {', '.join(self.states)}.")
            given = dict(zip(self.states, given, strict=True))
        check_known("state", given, self.states)
        fixed = {name: value for name, value in self.states.items() if not callable(value)}
        return {n: _start(n, value, fixed.get(n)) for n, value in {**fixed, **given}.items()}

    def _derived_start(self, name: str) -> FloatArray:
        function: Any = self.states[name]
        at_start = self.anchored(None).at(0.0) if self.forcings() else self
        role = f"the start of {name} in {type(self).__name__}.states"
        return as_floats(mistakes.call(role, function, at_start, model=self), f"initial.{name}")


class HasModel(Protocol):
    """A result that holds a model, such as a fit or a plan."""

    @property
    def model(self) -> Model: ...


ModelSource: TypeAlias = Model | HasModel


def _derived_state(model: Model, path: str) -> str | None:
    """The state at a path such as "initial.S", if a function gives its start."""
    name = whole_name(path[8:]) if isinstance(path, str) and path.startswith("initial.") else None
    return name if name in model.states and name not in model.initial else None


def _with_own_start(model: AnyModel, name: str) -> AnyModel:
    """The model with a derived start held at its present value."""
    return paths.with_fields(model, {"initial": model.initial | {name: model._derived_start(name)}})


def _start(name: str, value: object, default: object) -> FloatArray:
    """An array may have another length than its default, and one number fills it."""
    start, usual = as_floats(value, f"initial.{name}"), np.shape(default)  # type: ignore[call-overload]
    if start.ndim and default is not None and (start.ndim != len(usual) or not start.size):
        kind = f"an array like its default, of the shape {usual}" if usual else "one number"
        raise MosquitoJaxError(
            f"initial.{name} must be {kind}; got the shape {start.shape}. To make it an array, "
            f'give it one in the class: states = {{"{name}": np.ones({start.shape})}}'
        )
    return start + np.zeros(usual) if usual and not start.ndim else start


def _like_default(model: Model, name: str, start: FloatArray) -> FloatArray:
    """A Series with the labels of the class's own, in their order, which its parameters follow."""
    labels = tuple(map(str, getattr(model.states.get(name), "axes", [()])[0]))
    if not hasattr(start, "iloc") or set(map(str, start.index)) != set(labels):  # type: ignore[union-attr]
        return start
    return in_label_order(name, start, ((name, (), labels),))


def _array_states(model: Model, given: Mapping[str, object]) -> Shapes:
    """The shape of each array, with the labels of a Series, or of another state of its shape."""
    shapes = {name: np.shape(value) for name, value in model._initial_values().items()}
    labels = {}
    for name, shape in shapes.items():
        index = next((s.index for s in (given[name], model.states[name]) if hasattr(s, "iloc")), ())  # type: ignore[attr-defined]
        if shape == (len(index),) and list(index) != list(range(len(index))):
            labels[name] = tuple(map(str, index))
            if len(set(labels[name])) < len(index):
                raise MosquitoJaxError(f"The labels of {name} must all differ.")
    alike = {shapes[name]: keys for name, keys in reversed(labels.items())}
    for name, keys in labels.items():
        if keys != alike[shapes[name]] and set(keys) == set(alike[shapes[name]]):
            raise MosquitoJaxError(f"The labels of {name} are in another order than the others'.")
    return tuple(
        (name, shapes[name], labels.get(name, alike.get(shapes[name], ())))
        for name in model.states
        if shapes[name]
    )


def _by_name(title: str, layout: Layout, values: Array) -> tuple[Array, ...]:
    if values.shape[:1] != (len(layout),):
        raise MosquitoJaxError(
            f"Expected {len(layout)} {title.lower()} values; got {values.shape}."
        )
    parts = layout.split(values).values() if layout.has_arrays else values
    return _named_tuple(title, tuple(layout.shapes))(*parts)


def _is_range(bounds: object) -> bool:
    if not isinstance(bounds, (tuple, list, np.ndarray)) or len(bounds) not in (2, 3):
        return False
    return all(isinstance(name, str) for name in bounds[2:])


def _check_not_series(name: str, value: object, usual: object) -> None:
    """Refuse a pandas table by time. One with labels, such as age groups, is a plain array."""
    if not hasattr(value, "iloc"):
        return
    index = value.index  # type: ignore[attr-defined]
    single = callable(usual) or (eqx.is_array_like(usual) and np.ndim(usual) == 0)  # type: ignore[arg-type]
    if hasattr(index, "year") or (single and index.dtype.kind in "iuf"):
        raise MosquitoJaxError(
            f"{name} is a pandas {type(value).__name__}. For a parameter that changes with time, "
            f"pass mj.Measured(series); for a plain array, series.to_numpy()."
            + mistakes.calling_line()
        )


def _has_shape(rate: object, shape: tuple[int, ...]) -> bool:
    return eqx.is_array_like(rate) and np.shape(rate) in ((), shape)  # type: ignore[call-overload]


def _wrong_rates(model: Model, rates: Sequence[object] | None) -> MosquitoJaxError:
    first = next(iter(model.states))
    if rates is None:
        hint = f'Return a list or a dict, as in {{"{first}": ...}}.'
    elif len(rates) != len(model.states):
        hint = f"It gives {len(rates)}. A state that does not change has the rate 0."
    else:
        shapes = states_of(model).shapes
        pairs = zip(model.states, rates, strict=True)
        name, rate = next(pair for pair in pairs if not _has_shape(pair[1], shapes[pair[0]]))
        arrays = [n for n in model.declarations() if getattr(vars(model)[n], "ndim", 0)]
        hint = f"That of {name} is a {type(rate).__name__}."
        if eqx.is_array(rate):
            hint = f"That of {name} has the shape {jnp.shape(rate)}."  # type: ignore[arg-type]
            if model.array_states:
                hint += f" The state has the shape {shapes[name]}."
            elif arrays:
                hint += (
                    f" If {' or '.join(arrays)} holds values by time, pass mj.Measured(series); to "
                    "try each value in turn, use mj.sweep."
                )
    return MosquitoJaxError(
        f"{type(model).__name__}.rates must return one number for each of its states: "
        f"{', '.join(model.states)}. {hint}{mistakes.definition_of(type(model).rates)}"
    )


@functools.cache
def _named_tuple(title: str, names: tuple[str, ...]) -> Callable[..., tuple[Array, ...]]:
    return collections.namedtuple(title, names)


@functools.cache
def _outputs(cls: type) -> dict[str, Any]:
    members = {name: item for base in reversed(cls.__mro__) for name, item in vars(base).items()}
    functions = {name: getattr(item, "method", item) for name, item in members.items()}
    return {
        n: f for n, f in functions.items() if inspect.isfunction(f) and "accumulated" in vars(f)
    }


@functools.cache
def _declarations(cls: type[Model]) -> dict[str, Declaration]:
    """Declared fields, and plain ones such as `rate: float = 0.3`, which have no limits."""
    found = {}
    for field in dataclasses.fields(cls):
        plain = isinstance(field.default, (numbers.Real, Forcing)) or field.type in (float, "float")
        if "declaration" in field.metadata:
            found[field.name] = field.metadata["declaration"]
        elif plain and not (field.metadata.get("static") or isinstance(field.default, bool)):
            found[field.name] = Declaration()
    return found


@functools.cache
def _check_class(cls: type[Model]) -> None:
    if not isinstance(getattr(cls, "states", None), Mapping) or not cls.states:
        raise MosquitoJaxError(
            f"{cls.__name__} must name its states and their initial values, without a type "
            'annotation, as in: states = {"adults": 10.0}'
        )
    if not isinstance(cls.controls, Mapping) or not all(map(_is_range, cls.controls.values())):
        raise MosquitoJaxError(
            'Give each control its range, as in: controls = {"spray": (0, 1)}'
            + mistakes.assignment_of(cls, "controls")
        )
    if isinstance(cls.reproducing, str):
        listed = tuple(cls.reproducing.replace(",", " ").split())
        raise MosquitoJaxError(
            f"reproducing must be a tuple of names, and a tuple needs a comma. Write: reproducing "
            f"= {listed}".replace("'", '"')
            + mistakes.assignment_of(cls, "reproducing")
        )
    check_known("time unit", [cls.time_unit], DAYS_PER_UNIT)
    check_known("state", cls.reproducing, cls.states)
    check_known("state", [name for each in cls.controls.values() for name in each[2:]], cls.states)
    for name, value in vars(cls).items():
        if isinstance(value, dataclasses.Field):
            raise MosquitoJaxError(
                f"Annotate {name}, as in: {name}: mj.Parameter = ..."
                + mistakes.assignment_of(cls, name)
            )
    names = [*cls.states, *cls.controls, *cls.outputs()]
    for name in names:
        if keyword.iskeyword(name):
            raise MosquitoJaxError(
                f"{name!r} is a word of Python, so {cls.__name__} could not read it with a dot. "
                f"Call it {name + '_'!r}."
                + mistakes.assignment_of(cls, "states" if name in cls.states else "controls")
            )
        if not name.isidentifier() or name.startswith("_") or names.count(name) > 1:
            raise MosquitoJaxError(
                f"{name!r} cannot name a state, control or output of {cls.__name__}: each needs "
                "a Python name of its own that does not start with an underscore."
            )

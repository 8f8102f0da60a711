"""Input-output feedback linearisation, after dos Reis and others, for any model with one input."""

import dataclasses
from collections.abc import Mapping
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike

from mosquitojax.analysis.steady.equations import is_stable
from mosquitojax.control.calendars.past import Past
from mosquitojax.control.checks import check_controlled, number, ranges_of
from mosquitojax.control.costs import CostLike, LinearCost, as_term
from mosquitojax.control.feedback.lie import AffineSystem, relative_degree, sample_states
from mosquitojax.control.feedback.normal_form import NormalForm, normal_form, rest_point
from mosquitojax.core.arrays import as_floats, is_traced
from mosquitojax.core.controls import AtOnce, Control
from mosquitojax.core.errors import MosquitoJaxError, check_known, warn
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.quantities import controls_of, states_of
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.core.types import Bounds, DoseVector, FloatArray, Numbers, Time
from mosquitojax.runtime.programs import jit

GUARD = 1e-6
Output: TypeAlias = str | Mapping[str, float] | CostLike


class FeedbackLaw(Control):
    """`u = (v − L_f^r h) / L_g L_f^(r−1) h`, with `v = −k0 (y − set_point) − k1 y' − ...`.

    Attributes:
        limits: The input is clipped to these.
        floor: Near the singularity, 1/d becomes d/(d² + floor²).
        past: What holds before the law takes over, if that is after time 0.
    """

    system: AffineSystem
    gains: FloatArray
    set_point: FloatArray
    limits: FloatArray | None
    floor: FloatArray
    past: Past | None = None

    def __call__(self, t: ArrayLike, state: ArrayLike | None = None) -> Array:
        if state is None:
            raise MosquitoJaxError("A feedback law needs the state too: law(t, state).")
        t, x, degree = jnp.asarray(t, float), jnp.asarray(state, float), len(self.gains)
        derivatives = self.system.derivatives(degree, t, x)
        wanted = self.gains[0] * self.set_point
        wanted -= sum(self.gains[order] * derivatives[order] for order in range(degree))
        d = self.system.decoupling(degree - 1, t, x)
        u = (wanted - derivatives[degree]) * d / (d**2 + self.floor**2)
        doses = self.system.doses(u if self.limits is None else jnp.clip(u, *self.limits))
        return doses if self.past is None else self.past.followed_by(doses, t, x)

    def edges(self) -> ArrayLike | None:
        return None if self.past is None else self.past.edges()

    def at_once(self) -> AtOnce | None:
        return None if self.past is None else self.past.at_once()

    def as_pulses(self, length: float) -> Control:
        return with_fields(self, {"past": self.past and self.past.as_pulses(length)})

    def may_hide_edges(self) -> bool:
        return self.past is not None and self.past.may_hide_edges()


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Linearization(Summarised):
    """A model's normal form for one output, from which `law` makes feedback.

    Attributes:
        input: The name of the control that the law sets.
        set_point: The value to which the law takes the output.
        rest_state: Where the zero dynamics rest, or None if no such state was found.
        eigenvalues: Of the zero dynamics there, with any forcings at their means; or None.
    """

    model: Model
    form: NormalForm
    input: str
    set_point: float
    rest_state: np.ndarray | None
    eigenvalues: np.ndarray | None

    @property
    def relative_degree(self) -> int:
        """How often the output is differentiated before the input appears."""
        return self.form.degree

    @property
    def internal_states(self) -> tuple[str, ...]:
        """The states that serve as ψ."""
        return tuple(states_of(self.model).names[index] for index in self.form.internal)

    @property
    def stable(self) -> bool:
        """Whether the zero dynamics are known to be asymptotically stable."""
        return self.eigenvalues is not None and is_stable(self.eigenvalues)

    def lie_derivatives(self, state: Numbers, t: Time = 0.0) -> tuple[Array, Array]:
        """`h, L_f h, ..., L_f^r h` as an array, and `L_g L_f^(r−1) h`."""
        return _lie(self.form.system, self.form.degree, *self._point(t, state))

    def normal_coordinates(self, state: Numbers, t: Time = 0.0) -> Array:
        """The output and its first r − 1 derivatives, then the `internal_states`."""
        return jit(NormalForm.coordinates)(self.form, *self._point(t, state))

    def state_at(self, coordinates: Numbers, t: Time = 0.0) -> Array:
        """The state with these normal coordinates, or NaN if there is none."""
        return jit(NormalForm.state_at)(self.form, *self._point(t, coordinates))

    def zero_dynamics(self, internal: Numbers, t: Time = 0.0) -> Array:
        """The rates of the `internal_states` while the output is held at the set point."""
        point = self._point(t, internal, len(self.form.internal))
        set_point = np.asarray(self.set_point)
        return jit(NormalForm.zero_dynamics)(self.form, *point, set_point)

    def law(
        self,
        gains: Numbers | None = None,
        *,
        poles: Numbers | None = None,
        saturate: bool | Bounds = False,
        guard: float = GUARD,
    ) -> FeedbackLaw:
        """The control under which `y^(r) + ... + k1 y' + k0 (y − set_point) = 0`.

        Args:
            gains: k0, k1 and so on. Give these or the poles, as many as the relative degree.
            poles: The roots of that equation. Complex ones come in conjugate pairs.
            saturate: Clip the input to the model's range, or to (low, high). While it is
                clipped, the equation does not hold.
            guard: The input fades to 0, rather than growing without bound, where its effect on
                the output falls below this share of its usual size.
        """
        system, gains = self.form.system, _checked_gains(gains, poles, self.relative_degree)
        if self.eigenvalues is None:
            warn(f"{self._verdict()} Simulate the law before relying on it.")
        elif not is_stable(self.eigenvalues - 1e-8 * (1 + np.abs(self.eigenvalues).max(initial=0))):
            raise MosquitoJaxError(f"{self._verdict()} Choose another output or set point.")
        bounds = {} if isinstance(saturate, bool) else {self.input: saturate}
        low, high = ranges_of(self.model, bounds)[self.input]
        floor = number("guard", guard, least=0) * usual_decoupling(system, self.form.degree)
        limits = None if saturate is False else np.array([low, high])
        law = FeedbackLaw(system, gains, np.asarray(self.set_point), limits, np.asarray(floor))
        if limits is None and not is_traced(gains):
            first = float(_first_dose(law)[system.input])
            if not low - 1e-9 <= first <= high + 1e-9:
                warn(
                    f"The law starts at {self.input} = {first:.4g}, outside its range of {low:g} "
                    f"to {high:g}. Choose other gains, or pass saturate=True."
                )
        self._check_set_point(low, high)
        return law

    def summary(self) -> Summary:
        inner = ", ".join(self.internal_states)
        findings = (
            f"The output has relative degree {self.relative_degree} in {self.input}, so a law "
            f"takes that many gains or poles.",
            f"The internal states are {inner}. {self._verdict()}"
            if inner
            else "The whole state is linearised: there are no zero dynamics.",
        )
        tables = {}
        if self.eigenvalues is not None and inner:
            parts = {"real": self.eigenvalues.real, "imaginary": self.eigenvalues.imag}
            tables["Eigenvalues of the zero dynamics"] = pd.DataFrame(parts)
        return Summary("Feedback linearisation", findings, tables)

    def _check_set_point(self, low: float, high: float) -> None:
        """Warn if the model, with its forcings at their means, cannot rest at the set point."""
        if self.rest_state is None:
            return
        rest, usual = self.rest_state, np.abs(self.model.initial_state).max()
        system = dataclasses.replace(self.form.system, model=self.model.averaged())
        derivatives, effect = _lie(system, self.form.degree, np.zeros(()), rest)
        acts = abs(float(effect)) > GUARD * usual_decoupling(system, self.form.degree)
        if self.model.non_negative and rest.min() < -1e-9 * usual:
            needs = f"a negative amount of {states_of(self.model).names[rest.argmin()]}"
        elif acts and not low - 1e-9 <= (dose := -float(derivatives[-1] / effect)) <= high + 1e-9:
            needs = f"{self.input} = {dose:.4g}, outside its range of {low:g} to {high:g}"
        else:
            return
        warn(f"Holding the output at {self.set_point:g} takes {needs}. Choose another set point.")

    def _verdict(self) -> str:
        if self.eigenvalues is None:
            verdict = "have no resting state that could be found, so their stability is unknown"
        elif self.stable:
            verdict = "are stable"
        elif (worst := self.eigenvalues.real.max()) <= 1e-8 * (1 + np.abs(self.eigenvalues).max()):
            verdict = "are neutral: an eigenvalue is 0"
        else:
            verdict = f"are unstable (an eigenvalue has real part {worst:.4g}), whatever the gains"
        return f"With the output held at {self.set_point:g}, the zero dynamics {verdict}."

    def _point(
        self, t: Time, values: Numbers, size: int | None = None
    ) -> tuple[FloatArray, FloatArray]:
        values, size = (
            as_floats(values, "state"),
            len(states_of(self.model)) if size is None else size,
        )
        if values.shape != (size,):
            raise MosquitoJaxError(
                f"Give {size} numbers, in the model's order; got {values.shape}."
            )
        return as_floats(t, "t"), values


def feedback_linearization(
    model: Model, output: Output, *, set_point: float = 0.0, control: str | None = None
) -> Linearization:
    """Linearise a model from one control to one output, by automatic differentiation.

    Args:
        model: Its rates must be affine in the control.
        output: A state's or an output's name, weights by name, or a function of `x`.
        set_point: The value at which the output is to be held.
        control: Which control is the input, if the model has several. The rest stay at 0.
    """
    system = system_of(model, output, control)
    form, set_point = normal_form(system, relative_degree(system)), number("set_point", set_point)
    try:
        averaged = dataclasses.replace(system, model=model.averaged())
        rest = rest_point(dataclasses.replace(form, system=averaged), set_point)
    except MosquitoJaxError:  # A forcing whose mean is not known.
        rest = None
    state, eigenvalues = rest or (None, None if form.internal else np.zeros(0, complex))
    name = controls_of(model).names[system.input]
    return Linearization(model, form, name, set_point, state, eigenvalues)


def system_of(model: Model, output: Output, control: str | None) -> AffineSystem:
    """The checked model, output and input."""
    check_controlled(model)
    if control is None and len(controls_of(model)) > 1:
        raise MosquitoJaxError(
            f"Feedback linearisation sets one control. Name it with control=, from: "
            f"{', '.join(controls_of(model).names)}."
        )
    check_known("control", [] if control is None else [control], controls_of(model).names)
    if isinstance(output, (str, Mapping)):
        output = LinearCost({output: 1.0} if isinstance(output, str) else {**output})
    term = as_term(model, output, "output")
    return AffineSystem(
        model, term, 0 if control is None else controls_of(model).names.index(control)
    )


def usual_decoupling(system: AffineSystem, degree: int) -> float:
    """The size of the input's effect on the output, near the initial state."""
    times, states = sample_states(system.model)
    return abs(float(_lie(system, degree, np.asarray(times[0]), states[0])[1]))


def _checked_gains(gains: Numbers | None, poles: Numbers | None, degree: int) -> FloatArray:
    if (gains is None) == (poles is None):
        raise MosquitoJaxError("Give either gains or poles.")
    if poles is not None:
        if np.asarray(poles).dtype.kind not in "fic":
            raise MosquitoJaxError(f"poles must be numbers; got {poles!r}.")
        gains = np.poly(np.ravel(poles))[:0:-1] if np.size(poles) else ()
        if np.iscomplexobj(gains):
            raise MosquitoJaxError("Complex poles must come in conjugate pairs.")
    gains = as_floats(gains, "gains").reshape(-1)
    if gains.size != degree or not (is_traced(gains) or np.all(np.isfinite(gains))):
        raise MosquitoJaxError(
            f"The relative degree is {degree}, so give {degree} finite gains or poles."
        )
    if not is_traced(gains) and not is_stable(roots := np.roots([1, *gains[::-1]])):
        signs = [f"k{order} = {gain:.6g}" for order, gain in enumerate(gains) if gain <= 0]
        remedy = f"Every gain must be above 0, but {' and '.join(signs)}" if signs else "Give poles"
        raise MosquitoJaxError(
            f"These gains are unstable: a pole has real part {roots.real.max():.4g}, and all must "
            f"be negative. {remedy}."
        )
    return gains


@jit
def _lie(system: AffineSystem, degree: int, t: Time, x: FloatArray) -> tuple[Array, Array]:
    return system.derivatives(degree, t, x), system.decoupling(degree - 1, t, x)


@jit
def _first_dose(law: FeedbackLaw) -> DoseVector:
    return law(0.0, law.system.model.initial_state)

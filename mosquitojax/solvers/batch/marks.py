"""Marks that a solve leaves in a traced program, so that a sweep can read it whatever calls it.

A mark is a named identity, and compiles to nothing. Being part of the program, it survives
`jit`'s cache, which would hide any record kept on the side.
"""

import jax
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array

ADAPTIVE = "mosquitojax.adaptive"
"""On the tolerance of an adaptive solve."""

STEP = "mosquitojax.step"
"""On the step size of a fixed-step solve. Scaling the marked value refines the solve."""

GRID = "mosquitojax.grid"
"""On the times of a solve over a given grid, which only `halved_steps` can refine."""

FAILURE = "mosquitojax.failure"
"""On a status for which a plain call would raise."""

REASON = "mosquitojax.reason"
"""On the status of an inner solve. Its caller may recover, so it only explains a NaN."""

halved_steps = jax.make_user_context(default_value=False)
"""Under `with halved_steps(True):` every fixed step is halved. It is part of `jit`'s cache key."""

in_batch = jax.make_user_context(default_value=False)
"""Under `with in_batch(True):` a solve takes longer to compile, to run faster."""


def marked(value: Array, mark: str) -> Array:
    """`value`, unchanged."""
    return checkpoint_name(value, mark)

"""A traced function as one flat list of operations, so that every comparison in it can be seen."""

import contextlib
from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params
from jaxtyping import Array

from mosquitojax.core.forcing import CONTINUOUS

# JAX builds these from several comparisons, which make sense only together.
_WHOLE = {"remainder", "floor_divide", "searchsorted", "_searchsorted"}
_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"}
LONGEST_LOOP = 64
_INTERPOLATING = "interpolating"


class Values(dict[Var, Array]):
    """The values of a program's variables."""

    def of(self, atoms: Sequence[Var | Literal]) -> list[Array]:
        return [atom.val if isinstance(atom, Literal) else self[atom] for atom in atoms]


def name_of(equation: JaxprEqn) -> str:
    """The operation's name, or the function's for the few that are kept whole."""
    name = equation.params["name"] if equation.primitive.name == "jit" else ""
    is_whole = name in _WHOLE and (len(equation.invars), len(equation.outvars)) == (2, 1)
    return name.lstrip("_") if is_whole else equation.primitive.name


def is_continuous(equation: JaxprEqn) -> bool:
    """Whether it belongs to a function that is known to have no jump."""
    return CONTINUOUS in str(equation.source_info.name_stack)


def interpolates(equation: JaxprEqn) -> bool:
    """Whether it was written out from `jnp.interp`, whose tests of equality are not the user's."""
    return _INTERPOLATING in str(equation.source_info.name_stack)


def names_in(jaxpr: Jaxpr) -> Iterator[str]:
    """The name of each operation at any depth, but for those known to be continuous."""
    for equation in jaxpr.eqns:
        if not is_continuous(equation):
            yield name_of(equation)
            for inner in jaxprs_in_params(equation.params):
                yield from names_in(inner)


def apply(equation: JaxprEqn, operands: Sequence[Array]) -> list[Array]:
    """The results of one operation."""
    primitive = equation.primitive
    scope = jax.named_scope(CONTINUOUS) if is_continuous(equation) else contextlib.nullcontext()
    with scope, equation.ctx.manager:
        result = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return result if primitive.multiple_results else [result]


def inline(jaxpr: Jaxpr, consts: Sequence[Array], *operands: Array) -> list[Array]:
    """Evaluate a program with its calls, both sides of its branches and short loops written out."""
    values = Values(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *operands], strict=True))
    for equation in jaxpr.eqns:
        values.update(zip(equation.outvars, _inline(equation, values), strict=True))
    return values.of(jaxpr.outvars)


def _inline(equation: JaxprEqn, values: Values) -> list[Array]:
    name, options, operands = name_of(equation), equation.params, values.of(equation.invars)
    if is_continuous(equation):
        return apply(equation, operands)
    if name in _CALLS:
        inner = options.get("jaxpr") or options["call_jaxpr"]
        is_interp = options.get("name") == "_interp"
        with jax.named_scope(_INTERPOLATING) if is_interp else contextlib.nullcontext():
            return inline(getattr(inner, "jaxpr", inner), getattr(inner, "consts", ()), *operands)
    if name == "cond":
        sides = [inline(side.jaxpr, side.consts, *operands[1:]) for side in options["branches"]]
        return [jax.lax.select_n(operands[0], *cases) for cases in zip(*sides, strict=True)]
    if name == "scan" and 0 < options["length"] <= LONGEST_LOOP:
        return _unroll(equation, operands)
    return apply(equation, operands)


def _unroll(scan: JaxprEqn, operands: list[Array]) -> list[Array]:
    body = scan.params["jaxpr"]
    # Told apart by their axes, since JAX's own record of these counts changes between versions.
    carried = _unsliced(scan.outvars, body.jaxpr.outvars)
    shared = _unsliced(scan.invars, body.jaxpr.invars) - carried
    carry, rows = operands[shared : shared + carried], {}
    for index in range(scan.params["length"])[:: -1 if scan.params["reverse"] else 1]:
        slices = [jnp.asarray(operand)[index] for operand in operands[shared + carried :]]
        results = inline(body.jaxpr, body.consts, *operands[:shared], *carry, *slices)
        carry, rows[index] = results[:carried], results[carried:]
    return [*carry, *map(jnp.stack, zip(*(rows[index] for index in sorted(rows)), strict=True))]


def _unsliced(outer: Sequence[Var | Literal], inner: Sequence[Var | Literal]) -> int:
    pairs = zip(outer, inner, strict=True)
    return sum(getattr(a.aval, "shape", ()) == getattr(b.aval, "shape", ()) for a, b in pairs)

"""A real-coded genetic algorithm: the derivative-free baseline for fits and plans."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.core.errors import MosquitoJaxError, whole_number
from mosquitojax.core.types import FloatArray
from mosquitojax.runtime.programs import jit
from mosquitojax.runtime.progress import progress_bar

# The compiled loop returns this often, to show progress and to let Ctrl-C through.
_GENERATIONS_PER_CALL = 250
_Args = TypeVar("_Args")
_Genes: TypeAlias = Float[Array, "members unknowns"]
_Carry: TypeAlias = tuple[_Genes, Array, Array, Array]


class GeneticAlgorithm(eqx.Module):
    """The settings of the genetic algorithm. `method="ga"` takes the defaults.

    Args:
        population: Members in a generation. By default 16 and 8 more for each unknown, up to 256.
        generations: How many generations to breed.
        tournament: How many members compete to be a parent.
        crossover: The chance that a child mixes two parents.
        mutation: The chance that a child mutates. Below 1, a population soon stops spreading
            along narrow valleys.
        elite: The share of a generation that competes with its children to stay on.
        polish: Whether the gradient method finishes from the best member.
    """

    population: int | None = eqx.field(static=True, default=None)
    generations: int = eqx.field(static=True, default=200)
    tournament: int = eqx.field(static=True, default=2)
    crossover: float = eqx.field(static=True, default=0.9)
    mutation: float = eqx.field(static=True, default=1.0)
    elite: float = eqx.field(static=True, default=0.8)
    polish: bool = eqx.field(static=True, default=False)

    def __check_init__(self) -> None:
        if self.population is not None:
            whole_number("population", self.population, least=4)
        whole_number("generations", self.generations)
        whole_number("tournament", self.tournament)
        for name in ("crossover", "mutation", "elite"):
            if not 0 <= getattr(self, name) <= 1:
                raise MosquitoJaxError(f"{name} must be between 0 and 1.")

    def members(self, unknowns: int) -> int:
        """The size of a generation."""
        return self.population or min(16 + 8 * unknowns, 256)


class Evolution(NamedTuple):
    """The best member, and the best value and member of every generation from the first on."""

    best: np.ndarray
    value: float
    history: np.ndarray
    path: np.ndarray
    evaluations: int


def evolve(
    objective: Callable[[Array, _Args], Array],
    arguments: _Args,
    lower: np.ndarray,
    upper: np.ndarray,
    settings: GeneticAlgorithm,
    seed: int,
    start: np.ndarray | None = None,
    *,
    vectorize: bool = True,
    progress: bool = True,
) -> Evolution:
    """Minimise `objective(vector, arguments)` within finite bounds. NaN counts as the worst.

    Args:
        start: A vector to include in the first generation.
        vectorize: Whether a generation runs under `vmap`, which suits fixed steps, or `lax.map`.
    """
    lower, width = np.asarray(lower, float), np.asarray(upper, float) - np.asarray(lower, float)
    if not np.all(np.isfinite(width)):
        raise MosquitoJaxError("The genetic algorithm needs finite bounds on every unknown.")
    from scipy.stats import qmc

    size, random = settings.members(lower.size), np.random.default_rng(seed)
    genes = qmc.LatinHypercube(lower.size, rng=random).random(size)
    if start is not None:
        genes[0] = np.clip((start - lower) / np.where(width > 0, width, 1), 0, 1)
    values: FloatArray = np.full(size, np.inf)
    key = random.integers(2**32, size=2, dtype=np.uint32)
    rules = (settings.tournament, settings.crossover, settings.mutation, settings.elite)
    history, path, total = [], [], settings.generations + 1
    with progress_bar("Evolving", total, progress) as advance:
        for first in range(0, total, _GENERATIONS_PER_CALL):
            span = np.array([first, min(first + _GENERATIONS_PER_CALL, total)])
            genes, values, best_values, best_genes = _generations(
                objective, arguments, lower, width, genes, values, key, span, rules, vectorize
            )
            history.append(np.asarray(best_values)[: span[1] - first])
            path.append(lower + width * np.asarray(best_genes)[: span[1] - first])
            advance(span[1] - first)
    best, value = path[-1][-1], float(history[-1][-1])
    return Evolution(best, value, np.concatenate(history), np.concatenate(path), size * total)


@jit
def _generations(
    objective: Callable[[Array, _Args], Array],
    arguments: _Args,
    lower: np.ndarray,
    width: np.ndarray,
    genes: _Genes,
    values: FloatArray,
    key: np.ndarray,
    span: np.ndarray,
    rules: tuple[int, float, float, float],
    vectorize: bool,
) -> _Carry:
    size = len(genes)
    elite = max(1, round(rules[3] * size))

    def cost(member: Array) -> Array:
        value = objective(lower + width * member, arguments)
        return jnp.where(jnp.isfinite(value), value, jnp.inf).astype(values.dtype)

    def generation(number: Array, carry: _Carry) -> _Carry:
        genes, values, best_values, best_genes = carry
        bred = _breed(genes, jax.random.fold_in(key, number), *rules[:3])
        children = jnp.where(number == 0, genes, bred)
        costs = jax.vmap(cost)(children) if vectorize else jax.lax.map(cost, children)
        genes = jnp.concatenate([children, genes[:elite]])
        values = jnp.concatenate([costs, values[:elite]])
        order = jnp.argsort(values)[:size]
        genes, values, row = genes[order], values[order], number - span[0]
        return genes, values, best_values.at[row].set(values[0]), best_genes.at[row].set(genes[0])

    logs = jnp.zeros(_GENERATIONS_PER_CALL), jnp.zeros((_GENERATIONS_PER_CALL, genes.shape[1]))
    return jax.lax.fori_loop(span[0], span[1], generation, (genes, values, *logs))


def _breed(genes: _Genes, key: Array, tournament: int, crossover: float, mutation: float) -> _Genes:
    """One child for each member of a generation in the unit box, sorted from best to worst."""
    size, unknowns = genes.shape
    # One draw, since each call of the generator costs as much to compile as all the rest.
    draws = jax.random.uniform(key, (size, 2 * unknowns + 2 * tournament + 8), genes.dtype)
    cuts = np.cumsum([unknowns, unknowns, tournament, tournament, 2])
    blend, jump, mothers, fathers, pair, chances = jnp.split(draws, cuts, axis=1)
    crosses, by_gene, mutates, by_jump, reach, gene = chances.T[:, :, None]

    def winner(entrants: Array) -> Array:
        return genes[(entrants.min(axis=1) * size).astype(int)]

    # Blend crossover, gene by gene or along the parents' line, which follows slanted valleys.
    mother, father = winner(mothers), winner(fathers)
    weight = 2 * jnp.where(by_gene < 0.15, blend, blend[:, :1]) - 0.5
    child = mother + jnp.where(crosses < crossover, weight, 0) * (father - mother)
    # Most mutations have the size and slant of the population; a few jump, to leave a basin.
    nudge = (0.5 + 0.6 * reach) * (winner(pair[:, :1]) - winner(pair[:, 1:]))
    leap = (jnp.arange(unknowns) == (gene * unknowns).astype(int)) * (2 * jump - 1) * 1e-3**reach
    child += jnp.where(mutates < mutation, jnp.where(by_jump < 0.25, leap, nudge), 0)
    # Halfway to a bound that it passed, or onto it, since optima often lie there.
    bound = jnp.clip(child, 0, 1)
    return jnp.where((bound == child) | (jump < 0.3), bound, (bound + mother) / 2)

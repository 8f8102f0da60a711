"""The forecasts' peer: a small extended Kalman filter for `DengueIR`, written out by hand.

It carries log I, log R and an AR(1) deviation of log β, has one annual harmonic, and observes
log(1 + cases) as log(1 + I), with a variance that has a Poisson-like term.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize, special

from mosquitojax.forecasting import LEVELS, weighted_interval_score

RECOVERY, TURNOVER, WANING = 1 / 4, 1 / 3120, 1 / 36
# Logs, but for the harmonic and `memory`, which is a logit. `half` is the paper's νN.
START = {"growth": 0.1, "cosine": 0.0, "sine": 0.0, "half": math.log(300), "memory": 1.0}
START |= {"shock": -2.0, "drift": -2.0, "noise": -2.0, "poisson": -0.5}
FIRST_STEP, PATHS = 0.05, 2000


def next_week(p, state, week):
    def slopes(logs, t):
        (infectious, recovered), half = jnp.exp(logs), jnp.exp(p["half"])
        angle = math.tau * t / 52
        season = p["cosine"] * jnp.cos(angle) + p["sine"] * jnp.sin(angle)
        susceptible = 1 - (infectious + recovered) / p["population"]
        number = jnp.exp(p["growth"] + season + state[2]) * susceptible * half / (infectious + half)
        flows = [RECOVERY * (number - 1), RECOVERY * infectious / recovered - WANING]
        return jnp.array(flows) - TURNOVER

    logs = state[:2]
    for t in (week, week + 0.5):
        logs += slopes(logs + slopes(logs, t) / 4, t + 0.25) / 2
    return jnp.append(logs, state[2] * jax.nn.sigmoid(p["memory"]))


def shock_sizes(p):
    return jnp.array([jnp.exp(p["shock"]), 0, jnp.exp(p["drift"])])


def report(p, log_infectious):
    """The mean and variance of log(1 + cases)."""
    poisson = jnp.exp(2 * p["poisson"]) * jax.nn.sigmoid(-log_infectious)
    return jax.nn.softplus(log_infectious), jnp.exp(2 * p["noise"]) + poisson


def filtered(p, cases):
    """Each week's mean, covariance and negative log likelihood."""

    def row(belief, given):
        (mean, covariance), (week, value) = belief, given
        jacobian, mean = jax.jacfwd(next_week, 1)(p, mean, week), next_week(p, mean, week)
        covariance = jacobian @ covariance @ jacobian.T + jnp.diag(shock_sizes(p) ** 2)
        (expected, variance), slope = report(p, mean[0]), jax.nn.sigmoid(mean[0])
        variance, surprise = variance + slope**2 * covariance[0, 0], value - expected
        gain = covariance[0] * slope / variance
        belief = mean + gain * surprise, covariance - jnp.outer(gain, gain) * variance
        return belief, (*belief, (surprise**2 / variance + jnp.log(variance)) / 2)

    logs = jnp.log1p(cases)
    first = jnp.array([logs[0], 6, 0]), jnp.diag(jnp.array([1, 1, 0.1]))
    return jax.lax.scan(row, first, (jnp.arange(len(cases)), logs))[1]


def fitted(cases, population):
    def named(scaled):
        return dict(zip(START, scaled * FIRST_STEP, strict=True), population=population)

    loss = jax.jit(jax.value_and_grad(lambda scaled: filtered(named(scaled), cases)[2].sum()))
    start = np.array(list(START.values())) / FIRST_STEP
    found = optimize.minimize(lambda x: jax.device_get(loss(x)), start, jac=True, method="BFGS")
    if not np.abs(found.jac).max() < 1e-2:
        raise RuntimeError(f"The simple filter's fit failed: {found.message}")
    return named(found.x)


@jax.jit
def reports_ahead(p, mean, covariance, weeks, key):
    def onward(states, given):
        week, shocks = given
        states = jax.vmap(next_week, (None, 0, None))(p, states, week) + shock_sizes(p) * shocks
        return states, report(p, states[:, 0])

    now, later = jax.random.split(key)
    states = jax.random.multivariate_normal(now, mean, covariance, (PATHS,), method="eigh")
    return jax.lax.scan(onward, states, (weeks, jax.random.normal(later, (len(weeks), PATHS, 3))))[
        1
    ]


def backtest(cases, population, training, horizon):
    """Mean WIS and log score by horizon, for `same_targets` True and False."""
    p, random = fitted(cases[:training], population), np.random.default_rng(0)
    means, covariances, _ = jax.device_get(filtered(p, cases))
    origins = np.arange(training - horizon, len(cases))
    targets, wis, logs = origins[:, None] + np.arange(1, horizon + 1), [], []
    for row, weeks in zip(origins, targets, strict=True):
        ahead = reports_ahead(p, means[row], covariances[row], weeks, jax.random.key(row))
        mean, deviation = np.asarray(ahead[0]), np.sqrt(np.asarray(ahead[1]))
        truth, drawn = cases.take(weeks, mode="clip"), np.expm1(random.normal(mean, deviation))
        wis.append(weighted_interval_score(np.quantile(drawn.clip(0), LEVELS, axis=1).T, truth))
        upper, lower = (
            special.ndtr((np.log(truth[:, None] + edge) - mean) / deviation) for edge in (1.5, 0.5)
        )
        logs.append(np.log(np.mean(upper - lower * (truth[:, None] > 0), axis=1)))
    tested = (targets >= training) & (targets < len(cases))
    return {
        same: (np.mean(wis, axis=0, where=chosen), np.mean(logs, axis=0, where=chosen))
        for same, chosen in ((True, tested), (False, tested & (origins[:, None] >= training)))
    }

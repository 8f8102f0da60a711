import jax.numpy as jnp
import numpy as np
import pytest

import mosquitojax as mj

B = mj.models.LifeCycle()
WEIGHT_A, WEIGHT_B = 0.0672, 6.0197


class Chain(mj.Model):
    """A forced chain of relative degree 3, which drives a state that may be unstable."""

    states = {"place": 1.0, "speed": 0.0, "force": 0.5, "echo": 0.3}
    controls = {"drive": (-100, 100), "idle": (0, 1)}
    non_negative = False
    shaking: mj.Parameter = mj.parameter(mj.Seasonal(0, 0.5, 3), range=(-9, 9))
    feedback: float = -0.7

    def rates(self, t, x, u):
        return {
            "place": x.speed + self.shaking,
            "speed": x.force - jnp.sin(x.place),
            "force": (2 + jnp.cos(x.speed)) * u.drive + u.idle**2,
            "echo": x.place + self.feedback * x.echo,
        }


@pytest.fixture(scope="module")
def paper():
    return mj.feedback_linearization(B, {"unmated": WEIGHT_A, "mated": WEIGHT_B})


def test_the_normal_form_of_paper_b(paper):
    x, a, b = np.array([1.0, 0.2, 3.0, 2.0]), WEIGHT_A, WEIGHT_B
    slopes = np.array([a * 0.04705, b * 0.927 - a * 0.9472, -b * 0.0319, 0])
    assert (paper.relative_degree, paper.internal_states) == (2, ("mated", "males"))
    derivatives, leverage = paper.lie_derivatives(x)
    np.testing.assert_allclose(
        derivatives, [a * 0.2 + b * 3, slopes @ x, slopes @ B.vector_field(0, x)]
    )
    assert leverage == pytest.approx(-slopes[0] * x[0])
    coordinates = paper.normal_coordinates(x)
    np.testing.assert_allclose(coordinates, [*derivatives[:2], 3, 2])
    np.testing.assert_allclose(paper.state_at(coordinates), x)


def test_the_zero_dynamics_of_paper_b(paper, tmp_path):
    fast = -(WEIGHT_B * 0.927 / WEIGHT_A + 0.0319)
    assert paper.stable
    np.testing.assert_allclose(paper.eigenvalues, [-0.06, fast])
    assert paper.zero_dynamics([1.0, 0.0])[0] == pytest.approx(fast)
    mj.save(paper, tmp_path / "form.json")
    assert str(mj.load(tmp_path / "form.json")) == str(paper)


def test_the_gains_printed_in_paper_b_are_refused(paper):
    with pytest.raises(mj.MosquitoJaxError, match=r"unstable.*k1 = -0.8401"):
        paper.law([3.8677, -0.8401])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"poles": [-1, 0]}, "unstable"),
        ({"poles": [-1 + 1j, -2]}, "conjugate"),
        ({"gains": [1]}, "give 2"),
        ({}, "either"),
        ({"gains": [0.02, 1], "saturate": (0, 500)}, "range"),
    ],
)
def test_a_bad_law_is_refused(paper, options, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        paper.law(**options)


def test_saturation_and_the_guard(paper):
    with pytest.warns(mj.MosquitoJaxWarning, match="outside its range"):
        wild = paper.law(poles=[-2, -3])
    assert wild(0, [0.0, 0.1, 4.0, 2.0]) == 0  # At the singularity.
    assert paper.law(poles=[-2, -3], saturate=True)(0, B.initial_state) == 100
    assert paper.law(poles=[-2, -3], saturate=(0, 30))(0, B.initial_state) == 30


def test_a_forced_model_follows_its_poles_to_a_set_point():
    form = mj.feedback_linearization(Chain(), "place", set_point=2, control="drive")
    assert (form.relative_degree, form.internal_states) == (3, ("echo",))
    np.testing.assert_allclose(form.eigenvalues, [-0.7])
    np.testing.assert_allclose(form.rest_state, [2, 0, np.sin(2), 2 / 0.7], atol=1e-12)
    poles, times = np.array([-1, -0.5 + 1j, -0.5 - 1j]), np.linspace(0, 10, 21)
    sizes = np.linalg.solve(np.vander(poles, increasing=True).T, [-1, 0.5, 0.5 - np.sin(1)])
    run = mj.simulate(Chain(), times, form.law(poles=poles))
    np.testing.assert_allclose(
        run["place"], 2 + (np.exp(np.outer(times, poles)) @ sizes).real, 1e-6
    )
    with pytest.raises(mj.MosquitoJaxError, match="unstable"):
        form.law([5, 1, 1])


def test_unstable_zero_dynamics_are_refused():
    form = mj.feedback_linearization(Chain(feedback=0.4), "place", control="drive")
    assert not form.stable
    with pytest.raises(mj.MosquitoJaxError, match=r"zero dynamics are unstable.*0\.4"):
        form.law(poles=[-1, -2, -3])


@pytest.mark.parametrize(
    ("output", "control", "message"),
    [
        ("place", None, "Name it with control="),
        ("place", "idle", "not affine"),
        ("plaice", "drive", "Did you mean"),
        ({"drive": 1}, "drive", "depends on drive itself"),
        ({"place": 0}, "drive", "no relative degree"),
    ],
)
def test_a_system_that_cannot_be_linearised_is_refused(output, control, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        mj.feedback_linearization(Chain(), output, control=control)


def test_the_gain_search_finds_the_slowest_pole_that_meets_a_limit(tank):
    limit, cost = mj.Limit("level", 0.5, start=1), mj.QuadraticCost(push=1)
    plan = mj.search_gains(tank, "level", horizon=2, constraints=limit, cost=cost, gains=(0.1, 3))
    np.testing.assert_allclose(plan.gains, [np.log(2)], rtol=1e-5)
    assert plan.cost == pytest.approx(np.log(2) / 2 * 15 / 16, rel=1e-5)


@pytest.mark.parametrize(
    ("set_point", "message"), [(150, "spray = -0.1,"), (-5, "negative amount")]
)
def test_a_set_point_that_cannot_be_held_is_pointed_out(pests, set_point, message):
    form = mj.feedback_linearization(pests, "adults", set_point=set_point)
    with pytest.warns(mj.MosquitoJaxWarning, match=message):
        form.law(poles=[-0.01], saturate=True)

"""The analysis under a constant or repeating control, against closed forms and SciPy's answers."""

import numpy as np
import pytest

import mosquitojax as mj
from mosquitojax.models import AedesDengue, SterileMales, Wolbachia


class Pest(mj.Model):
    """Logistic, so a kill with the mean u gives R0 = births / (0.1 + u) however it is timed."""

    states = {"adults": 10.0}
    controls = {"spray": (0, 5), "trap": (0, 1)}
    reproducing = ("adults",)
    births: mj.Parameter = mj.parameter(0.4)

    def new_terms(self, t, x, u):
        return {"adults": self.births * x.adults}

    def rates(self, t, x, u):
        return [(self.births - 0.1 - 0.001 * x.adults - u.spray - u.trap) * x.adults]


class School(mj.Model):
    states = {"S": 762.0, "I": 1.0, "R": 0.0}
    reproducing = ("I",)

    def new_terms(self, t, x, u):
        return {"I": 1.669226 * x.S * x.I / sum(x)}

    def rates(self, t, x, u):
        new = self.new_terms(t, x, u)["I"]
        return [-new, new - 0.44345 * x.I, 0.44345 * x.I]


def weekly(amount, duration=0):
    return mj.Pulses(70, {"spray": 7}, duration=duration).control(Pest(), {"spray": amount})


@pytest.mark.quick
def test_r0_under_a_constant_dose():
    found = mj.reproduction_number(AedesDengue(), control={"aerosol": 0.05})
    assert found == pytest.approx(0.34393146, rel=1e-7)


@pytest.mark.parametrize(
    ("control", "period"),
    [
        (weekly(0.7), None),
        (weekly(0.35, duration=2), None),
        (mj.Treatments({"spray": {3: 0.2, 9.5: 0.5}}, duration=2), 14),
        (mj.Pulses(14, days={"spray": [3, 5]}).control(Pest(), {"spray": [0.4, 1]}), None),
        ({"spray": mj.Seasonal(0.1, 0.1, 30)}, None),
    ],
    ids=["at once", "pulses", "record", "horizon", "forcing"],
)
def test_r0_under_a_repeating_dose(control, period):
    assert mj.reproduction_number(Pest(), control=control, period=period) == pytest.approx(2, 1e-6)


def test_the_orbit_under_weekly_doses_and_the_equilibrium_under_a_constant_one(tmp_path):
    orbit = mj.periodic_orbit(Pest(), control=weekly(0.7))
    before = 300 * np.expm1(2.1 - 0.7) / np.expm1(2.1) / np.exp(-0.7)
    assert (orbit["adults"], orbit.period) == pytest.approx((before, 7), rel=1e-6)
    assert orbit.multipliers[0].real == pytest.approx(np.exp(-1.4), rel=1e-6)
    mj.save(orbit, tmp_path / "orbit.json")
    again = mj.load(tmp_path / "orbit.json", classes=[Pest]).trajectory()
    assert again["adults"][-1] == pytest.approx(before, rel=1e-6)
    assert mj.equilibria(Pest(), control={"spray": 0.1})[-1]["adults"] == pytest.approx(200)
    assert mj.persistence(Pest(), control={"spray": 0.35}).outcome == "dies out"
    with pytest.raises(mj.MosquitoJaxError, match="constant doses"):
        mj.equilibria(Pest(), control=weekly(0.7))


def test_a_threshold_dose_constant_pulsed_and_beside_another():
    found = mj.critical_dose(Pest(), "spray")
    assert (found.dose, found.kind) == (pytest.approx(0.3), "threshold")
    pulsed = mj.critical_dose(Pest(), "spray", every=7, duration=2, others={"trap": 0.1})
    assert (pulsed.dose, pulsed.mean_rate) == pytest.approx((0.7, 0.2), rel=1e-6)
    assert "for 2 days every 7 days" in str(pulsed)
    assert mj.critical_dose(Pest(births=0.05), "spray").kind == "none"
    with pytest.raises(mj.MosquitoJaxError, match=r"Even the highest spray.*R0 is still 2"):
        mj.critical_dose(Pest(), "spray", every=50, duration=0)


@pytest.mark.parametrize(("every", "dose"), [(None, 12665.1676), (7, 93838.75), (14, 221360.65)])
def test_the_least_release_of_sterile_males(every, dose):
    found = mj.critical_dose(SterileMales(), "release", every=every, duration=0)
    assert (found.dose, found.kind) == (pytest.approx(dose, rel=1e-6), "fold")


def test_continuation_in_a_dose_finds_the_same_fold():
    diagram = mj.continuation(SterileMales(), "release", (0, 2e4))
    assert diagram.points.query("kind == 'fold'")["value"].item() == pytest.approx(12665.1676)
    assert "release above 12665.17" in " ".join(str(diagram).split())


@pytest.mark.parametrize(
    ("changes", "shares"),
    [
        ({}, [0.2, 1]),
        ({"passed_on": 0.97, "incompatibility": 0.99, "fecundity": 0.95}, [0.27645387, 0.96021279]),
    ],
)
def test_the_threshold_of_wolbachia_and_its_stable_mixture(changes, shares):
    found = [each for each in mj.equilibria(Wolbachia(**changes)) if each["infected"]]
    by_share = sorted((e["infected"] / (e["infected"] + e["wild"]), e.stable) for e in found)
    assert [share for share, _ in by_share] == pytest.approx(shares, rel=1e-7)
    assert [stable for _, stable in by_share] == [False, True]


def test_the_least_release_of_wolbachia_is_where_the_wild_state_is_lost():
    found = mj.critical_dose(Wolbachia(), "release")
    assert found.replaces and "take over" in str(found)
    runs = (mj.simulate(Wolbachia(), [3e4], [found.dose * factor]) for factor in (0.99, 1.01))
    less, more = (run["infected_share"][0] for run in runs)
    assert less < 0.2 and more > 0.99


@pytest.mark.quick
def test_r_through_an_outbreak():
    found = mj.effective_number(School(), [3, 6, 9, 14])
    np.testing.assert_allclose(found, [3.51967, 1.24763, 0.25158, 0.11006], atol=1e-5)


def test_r_of_a_disease_with_a_vector_follows_its_closed_form():
    times, control = [0, 60, 150], {"aerosol": 0.01}
    run, death = mj.simulate(AedesDengue(), times, control), 0.12
    cycle = 0.3**2 * 0.55**2 / (9 * death * (death + 1 / 9) * (1 + 5.9 / 27394) * (0.2 + 1 / 27394))
    expected = cycle * run["vectors_susceptible"] * run["susceptible"] / 1e5
    np.testing.assert_allclose(mj.effective_number(AedesDengue(), times, control), expected, 1e-9)


def test_no_outbreak_is_foretold_where_too_few_are_susceptible():
    immune = mj.persistence(School(initial={"S": 150, "R": 612}))
    assert immune.outcome == "immune" and "can grow, but" not in str(immune)
    assert immune.effective_number == pytest.approx(1.669226 / 0.44345 * 150 / 763)
    assert mj.persistence(School()).outcome == "burns out"

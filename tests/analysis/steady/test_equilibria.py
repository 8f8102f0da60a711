import numpy as np
import pytest

import mosquitojax as mj


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (
            mj.models.IndoorOutdoor().averaged(),
            [132.0953922, 301.9323251, 87.81652115, 141.2970695, 35.22543792],
        ),
        (mj.models.LifeCycle(), [2.95014366, 0.14654166, 4.25843629, 2.31340432]),
    ],
)
def test_published_populations(model, expected):
    empty, positive = mj.equilibria(model)
    assert not empty.state.any() and empty.verdict == "unstable"
    assert positive.state == pytest.approx(expected, rel=1e-7) and positive.stable


@pytest.mark.parametrize("kind", [mj.models.DengueIR, mj.models.SIRUV])
def test_a_few_cases_among_millions(kind):
    free, endemic = mj.equilibria(kind().averaged())
    assert (free["infectious"], endemic["infectious"]) == pytest.approx((0, 57.98585271))
    assert (free.stable, endemic.stable) == (False, True)


def test_ross_macdonald(own):
    free, endemic = mj.equilibria(own.RossMacdonald())
    number, bites = 6, 0.3 * 0.4 / 0.12
    people = (number - 1) / (number + bites)
    assert endemic.state == pytest.approx([people, bites * people / (1 + bites * people)])
    assert free.eigenvalues == pytest.approx(np.sort(np.roots([1, 0.17, 0.006 - 0.036]))[::-1])


def test_every_root_of_the_host_vector_quadratic_is_found():
    random, counts = np.random.default_rng(0), set()
    for _ in range(12):
        model = mj.models.HostVector(
            host_disease_death=random.uniform(0.2, 0.6),
            vector_to_host=random.uniform(0.2, 0.4),
            direct_transmission=random.uniform(0, 0.05),
        )
        roots = np.roots(mj.studies.published.endemic_quadratic(model))
        most = 6 / (0.1004 + model["host_disease_death"])
        expected = [0, *sorted(r.real for r in roots if not r.imag and 0 < r.real < most)]
        assert [each["infectious"] for each in mj.equilibria(model)] == pytest.approx(expected)
        counts.add(len(expected))
    assert counts == {1, 2, 3}


@pytest.mark.parametrize("people", [1e-6, 1.0, 1e10])
def test_a_conserved_total_of_any_size_is_kept(own, people):
    initial = np.array([0.9, 0.01, 0.09, 0]) * people
    free, endemic = mj.equilibria(own.SIR(contact=0.3 / people, waning=0.01, initial=initial))
    assert free.state / people == pytest.approx([1, 0, 0, 0])
    assert endemic.state / people == pytest.approx([1 / 3, 2 / 33, 20 / 33, 0])
    assert endemic.stable and len(endemic.eigenvalues) == 2 and endemic.held == ("cases",)


def test_a_continuum_is_told_by_its_ends(own):
    found = mj.equilibria(own.SIR())
    assert sorted(each["S"] for each in found) == pytest.approx([0, 1e6])
    assert not any(each.isolated or each.stable for each in found)
    assert "continuum" in str(mj.equilibria(mj.models.ThermalDengue()))


def test_unstable_equilibria_between_stable_ones(own):
    found = mj.equilibria(own.Allee())
    assert [each["adults"] for each in found] == pytest.approx([0, 50 - 1500**0.5, 50 + 1500**0.5])
    assert [each.stable for each in found] == [True, False, True]


def test_states_that_may_be_negative():
    class Wells(mj.Model):
        states = {"x": 0.3}
        non_negative = False
        depth: float = 4.0

        def rates(self, t, x, u):
            return [self.depth * x.x - x.x**3]

    assert [each["x"] for each in mj.equilibria(Wells())] == pytest.approx([-2, 0, 2])
    diagram = mj.continuation(Wells(), "depth", (-1, 4))
    assert list(diagram.points["kind"]) == ["branch point"] and len(diagram.branches) == 2
    assert diagram.points["value"][0] == pytest.approx(0, abs=1e-8)


def test_a_forced_model_is_told_to_average():
    with pytest.raises(mj.MosquitoJaxError, match=r"averaged\(\)"):
        mj.equilibria(mj.models.IndoorOutdoor())


@pytest.mark.parametrize(
    ("harvest", "verdicts"), [(5, ["neutral"]), (4.9999, ["unstable", "stable"])]
)
def test_a_fold_is_not_called_stable(harvest, verdicts):
    class Harvested(mj.Model):
        states = {"adults": 50.0}

        def rates(self, t, x, u):
            return [0.2 * x.adults * (1 - x.adults / 100) - harvest]

    assert [each.verdict for each in mj.equilibria(Harvested())] == verdicts

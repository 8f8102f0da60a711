"""`new_terms` that are not a part of `rates`."""

import pytest

import mosquitojax as mj


class SEIR(mj.Model):
    """Crowding makes its deaths depend on S, as a slip would. `slip` and `misfiled` make one."""

    states = {"S": 990.0, "E": 0.0, "I": 10.0}
    reproducing = ("E", "I")
    contact: mj.Parameter = mj.parameter(0.3)
    slip: mj.Parameter = mj.parameter(1.0)
    misfiled: mj.Parameter = mj.parameter(0.0)

    def new_terms(self, t, x, u):
        new = self.slip * self.contact * x.S * x.I / 1000
        return {"E": (1 - self.misfiled) * new, "I": self.misfiled * new}

    def rates(self, t, x, u):
        new, death = self.contact * x.S * x.I / 1000, 1e-5 * (x.S + x.E + x.I)
        return [10 - new - death * x.S, new - (0.2 + death) * x.E, 0.2 * x.E - (0.1 + death) * x.I]


class SIR(mj.Model):
    """It has no parameter to tell by."""

    states = {"S": 990.0, "I": 10.0}
    reproducing = ("I",)

    def new_terms(self, t, x, u):
        return {"I": 0.3 * x.S * x.I}

    def rates(self, t, x, u):
        new = 0.3 * x.S * x.I / 1000
        return [-new, new - 0.1 * x.I]


@pytest.mark.quick
def test_a_slip_is_named_and_crowding_is_none():
    assert mj.reproduction_number(SEIR()) == pytest.approx(0.3 * 0.2 / (0.21 * 0.11))
    with pytest.warns(mj.MosquitoJaxWarning, match="term for I .* in the rate of E instead"):
        mj.reproduction_number(SEIR(misfiled=1))
    with pytest.warns(mj.MosquitoJaxWarning, match="term for E .* is 0.9 times"):
        assert "0.9 times" in mj.persistence(SEIR(slip=0.9)).summary().warnings[0]
    with pytest.raises(mj.MosquitoJaxError, match=r"term for E .* is 1000 times"):
        mj.reproduction_number(SEIR(slip=1000))


def test_a_forgotten_population_size_is_named():
    with pytest.warns(mj.MosquitoJaxWarning, match="is 1000 times"):
        mj.reproduction_number(SIR())


def test_births_and_deaths_that_share_their_only_parameter_are_no_slip():
    class Warmed(mj.Model):
        states = {"N": 5.0}
        reproducing = ("N",)
        heat: mj.Parameter = mj.parameter(25.0)

        def new_terms(self, t, x, u):
            return {"N": 0.02 * self.heat * x.N}

        def rates(self, t, x, u):
            return [(0.02 * self.heat - 0.1 - 0.004 * self.heat - x.N / 100) * x.N]

    assert mj.reproduction_number(Warmed()) == pytest.approx(2.5)

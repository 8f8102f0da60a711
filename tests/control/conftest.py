import pytest

import mosquitojax as mj


class Tank(mj.Model):
    """x' = inflow + growth x + push, for which optima are known in closed form."""

    states = {"level": 1.0}
    controls = {"push": (-5, 5)}
    non_negative = False
    growth: float = 0.0
    inflow: float = 0.0

    def rates(self, t, x, u):
        return {"level": self.inflow + self.growth * x.level + u.push}


class Pests(mj.Model):
    """Logistic growth with a spray. It has no cost or problem of its own."""

    states = {"adults": 50.0}
    controls = {"spray": (0, 1)}
    growth: mj.Parameter = mj.parameter(0.2)
    capacity: mj.Parameter = mj.parameter(100.0)

    def rates(self, t, x, u):
        return {"adults": (self.growth * (1 - x.adults / self.capacity) - u.spray) * x.adults}

    @mj.output(accumulated=True)
    def killed(self, t, x, u):
        return u.spray * x.adults


@pytest.fixture(scope="session")
def tank():
    return Tank()


@pytest.fixture(scope="session")
def pests():
    return Pests()


@pytest.fixture(scope="session")
def plan_a():
    return mj.optimal_control(mj.models.IndoorOutdoor())

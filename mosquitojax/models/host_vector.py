"""Lashari, Hattaf, Zaman and Li (2013): backward bifurcation and optimal control."""

from jaxtyping import Array

from mosquitojax.core.model import Model, output
from mosquitojax.core.parameters import Parameter, parameter
from mosquitojax.core.types import Doses, Rates, Scalar, State, Time

_STATES = {
    "susceptible": 100,
    "infectious": 20,
    "recovered": 10,
    "vectors_susceptible": 1000,
    "vectors_infectious": 30,
}


class HostVector(Model):
    """Hosts and vectors with standard incidence, direct transmission and deaths from disease.

    It is the paper's system (1). The initial state and `vector_to_host` are our choice.
    """

    states = _STATES
    reproducing = ("infectious", "vectors_infectious")

    host_recruitment: Parameter = parameter(6.0, "b1", "hosts/day", "births of hosts")
    vector_recruitment: Parameter = parameter(50.0, "b2", "vectors/day", "births of vectors")
    direct_transmission: Parameter = parameter(0.01, "β1", "1/day", "host-to-host transmission")
    vector_to_host: Parameter = parameter(0.1, "β2", "1/day", "vector-to-host transmission")
    host_to_vector: Parameter = parameter(0.00072, "β3", "1/day", "host-to-vector transmission")
    host_death: Parameter = parameter(0.1, "μh", "1/day", "natural death of hosts")
    vector_death: Parameter = parameter(0.02, "μv", "1/day", "natural death of vectors")
    recovery: Parameter = parameter(0.0004, "γh", "1/day", "recovery of hosts")
    host_disease_death: Parameter = parameter(0.01, "δh", "1/day", "death of hosts from disease")
    vector_disease_death: Parameter = parameter(
        0.001, "δv", "1/day", "death of vectors from disease"
    )

    def new_terms(self, t: Time, x: State, u: Doses) -> dict[str, Scalar]:
        force = self.direct_transmission * x.infectious + self.vector_to_host * x.vectors_infectious
        return {"infectious": force * x.susceptible / _hosts(x)}

    def rates(self, t: Time, x: State, u: Doses) -> Rates:
        cases = self.new_terms(t, x, u)["infectious"]
        carriers = self.host_to_vector * x.vectors_susceptible * x.infectious / _hosts(x)
        host_exit = self.recovery + self.host_disease_death + self.host_death
        vector_exit = self.vector_disease_death + self.vector_death
        return {
            "susceptible": self.host_recruitment - cases - self.host_death * x.susceptible,
            "infectious": cases - host_exit * x.infectious,
            "recovered": self.recovery * x.infectious - self.host_death * x.recovered,
            "vectors_susceptible": self.vector_recruitment
            - carriers
            - self.vector_death * x.vectors_susceptible,
            "vectors_infectious": carriers - vector_exit * x.vectors_infectious,
        }

    @output(accumulated=True)
    def incidence(self, t: Time, x: State, u: Doses) -> Scalar:
        """New host cases."""
        return self.new_terms(t, x, u)["infectious"]


class ControlledHostVector(Model):
    """Hosts and vectors with mass action and crowding, under three controls.

    It is the paper's system (11): screening of blood donors, personal protection and spraying.
    The initial state and the weights of the cost are our choice.
    """

    states = _STATES
    controls = {"screening": (0, 1), "protection": (0, 1), "spraying": (0, 1)}
    reproducing = ("infectious", "vectors_infectious")
    control_problem = {"horizon": 100, "intervals": 100}

    host_recruitment: Parameter = parameter(0.025, "b1", "hosts/day", "constant arrival of hosts")
    host_birth: Parameter = parameter(0.03, "αh", "1/day", "births per host")
    vector_recruitment: Parameter = parameter(0.4, "b2", "1/day", "births per vector")
    direct_transmission: Parameter = parameter(
        0.0004, "β1", "1/(host day)", "host-to-host transmission"
    )
    vector_to_host: Parameter = parameter(
        0.0006, "β2", "1/(vector day)", "vector-to-host transmission"
    )
    host_to_vector: Parameter = parameter(
        0.009, "β3", "1/(host day)", "host-to-vector transmission"
    )
    host_death: Parameter = parameter(4e-5, "μ1", "1/day", "natural death of hosts")
    host_crowding: Parameter = parameter(2e-7, "μ2", "1/(host day)", "crowding of hosts")
    vector_death: Parameter = parameter(0.15, "μ3", "1/day", "natural death of vectors")
    vector_crowding: Parameter = parameter(2.8e-4, "μ4", "1/(vector day)", "crowding of vectors")
    recovery: Parameter = parameter(0.0037, "γh", "1/day", "recovery of hosts")
    host_disease_death: Parameter = parameter(0.03, "δh", "1/day", "death of hosts from disease")
    vector_disease_death: Parameter = parameter(
        0.04, "δv", "1/day", "death of vectors from disease"
    )
    spraying_death: Parameter = parameter(0.02, "r0", "1/day", "death of vectors at full spraying")

    def new_terms(self, t: Time, x: State, u: Doses) -> dict[str, Scalar]:
        direct = self.direct_transmission * (1 - u.screening) * x.infectious
        by_bite = self.vector_to_host * (1 - u.protection) * x.vectors_infectious
        return {"infectious": (direct + by_bite) * x.susceptible}

    def rates(self, t: Time, x: State, u: Doses) -> Rates:
        cases = self.new_terms(t, x, u)["infectious"]
        carriers = self.host_to_vector * (1 - u.protection) * x.vectors_susceptible * x.infectious
        host_births = self.host_recruitment + self.host_birth * _hosts(x)
        vector_births = self.vector_recruitment * (1 - u.spraying) * _vectors(x)
        host_death = self.host_death + self.host_crowding * _hosts(x)
        vector_death = (
            self.vector_death
            + self.vector_crowding * _vectors(x)
            + self.spraying_death * u.spraying
        )
        host_exit = self.recovery + self.host_disease_death + host_death
        vector_exit = self.vector_disease_death + vector_death
        return {
            "susceptible": host_births - cases - host_death * x.susceptible,
            "infectious": cases - host_exit * x.infectious,
            "recovered": self.recovery * x.infectious - host_death * x.recovered,
            "vectors_susceptible": vector_births - carriers - vector_death * x.vectors_susceptible,
            "vectors_infectious": carriers - vector_exit * x.vectors_infectious,
        }

    @output
    def vectors(self, t: Time, x: State, u: Doses) -> Scalar:
        """All vectors."""
        return _vectors(x)

    @output(accumulated=True)
    def incidence(self, t: Time, x: State, u: Doses) -> Scalar:
        """New host cases."""
        return self.new_terms(t, x, u)["infectious"]

    def running_cost(self, t: Time, x: State, u: Doses) -> Scalar:
        return x.infectious + _vectors(x) + 25 * sum(dose**2 for dose in u)


def _hosts(x: State) -> Array:
    return x.susceptible + x.infectious + x.recovered


def _vectors(x: State) -> Array:
    return x.vectors_susceptible + x.vectors_infectious

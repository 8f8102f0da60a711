"""The published models. Each is an ordinary `mj.Model`, with its paper's values as defaults."""

from mosquitojax.models.dengue_ir import DengueIR
from mosquitojax.models.host_vector import ControlledHostVector, HostVector
from mosquitojax.models.indoor_outdoor import IndoorOutdoor
from mosquitojax.models.life_cycle import LifeCycle
from mosquitojax.models.siruv import SIRUV
from mosquitojax.models.thermal_dengue import ThermalDengue

__all__ = [
    "SIRUV",
    "ControlledHostVector",
    "DengueIR",
    "HostVector",
    "IndoorOutdoor",
    "LifeCycle",
    "ThermalDengue",
]

"""The built-in models. Each is an ordinary `mj.Model`; a published one has its paper's values."""

from mosquitojax.models.aedes_dengue import AedesDengue
from mosquitojax.models.dengue_ir import DengueIR
from mosquitojax.models.host_vector import ControlledHostVector, HostVector
from mosquitojax.models.indoor_outdoor import IndoorOutdoor
from mosquitojax.models.life_cycle import LifeCycle
from mosquitojax.models.siruv import SIRUV
from mosquitojax.models.sterile_males import SterileMales
from mosquitojax.models.thermal_dengue import ThermalDengue
from mosquitojax.models.wolbachia import Wolbachia

__all__ = [
    "SIRUV",
    "AedesDengue",
    "ControlledHostVector",
    "DengueIR",
    "HostVector",
    "IndoorOutdoor",
    "LifeCycle",
    "SterileMales",
    "ThermalDengue",
    "Wolbachia",
]

from . import models as models
from . import solvers as solvers
from . import studies as studies
from .core.errors import MosquitoJaxError as MosquitoJaxError
from .core.errors import MosquitoJaxWarning as MosquitoJaxWarning
from .core.forcings import Forcing as Forcing
from .core.forcings import Seasonal as Seasonal
from .core.model import Model as Model
from .core.model import output as output
from .core.parameters import Parameter as Parameter
from .core.parameters import parameter as parameter
from .data import datasets as datasets
from .data import moving_average as moving_average
from .data import read_series as read_series
from .data import regrid as regrid
from .data import spectrum as spectrum
from .estimation import fit as fit
from .reporting.plots import plot as plot
from .reporting.saving import load as load
from .reporting.saving import save as save
from .solvers import simulate as simulate

__version__: str

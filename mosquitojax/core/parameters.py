"""Declaring a parameter: its symbol, unit, meaning and valid range."""

import dataclasses
import math
import sys
from typing import TYPE_CHECKING, Any, TypeAlias

import equinox as eqx
from jaxtyping import Array

from mosquitojax.core.types import Bounds, FunctionOfTime, Numbers

ParameterValue: TypeAlias = Numbers | FunctionOfTime

if TYPE_CHECKING:

    class Parameter:
        """Set to a number, an array or any forcing. Inside `Model.rates` it reads as a number."""

        def __get__(self, owner: object, kind: type | None = None) -> Array: ...

        def __set__(self, owner: object, value: ParameterValue) -> None: ...

else:
    Parameter = ParameterValue

ANY = (-math.inf, math.inf)
NON_NEGATIVE = (0.0, math.inf)
POSITIVE = (sys.float_info.min, math.inf)
SHARE = (0.0, 1.0)


@dataclasses.dataclass(frozen=True)
class Declaration:
    """What a field says about itself. An angle is the same after a whole turn."""

    symbol: str = ""
    unit: str = ""
    meaning: str = ""
    range: Bounds = ANY
    angle: bool = False

    def rule(self) -> str:
        """The valid range in words."""
        low, high = self.range
        if self.range == ANY:
            return "finite"
        if self.range == POSITIVE:
            return "above 0"
        if high == math.inf:
            return f"{low:g} or more"
        return f"{high:g} or less" if low == -math.inf else f"between {low:g} and {high:g}"


def parameter(
    default: ParameterValue | dataclasses._MISSING_TYPE = dataclasses.MISSING,
    symbol: str = "",
    unit: str = "",
    meaning: str = "",
    *,
    range: Bounds = NON_NEGATIVE,
    angle: bool = False,
) -> Any:
    """Declare a field of a model or of a forcing.

    Args:
        default: A number, an array or a forcing. Without one, the argument is required.
        symbol: Its symbol in the equations.
        unit: Its unit, such as "1/day".
        meaning: A few words on what it is.
        range: The lowest and highest valid value. Negative values are refused by default.
        angle: Whether it is in radians, so that a fit may pass from π to −π.
    """
    metadata = {"declaration": Declaration(symbol, unit, meaning, range, angle)}
    if type(default).__hash__ is None:  # A dataclass takes no array or list as a plain default.
        return eqx.field(default_factory=lambda: default, metadata=metadata)
    return eqx.field(default=default, metadata=metadata)


def declaration_of(owner: object, name: str) -> Declaration | None:
    """The declaration of the field `name` of a module or its class, if it has one."""
    field = getattr(owner, "__dataclass_fields__", {}).get(name)
    return None if field is None else field.metadata.get("declaration")

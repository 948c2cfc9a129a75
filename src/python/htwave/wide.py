"""A number whose exponent has no limit."""

import math
import operator
from collections.abc import Callable
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from numbers import Real
from typing import Any, NamedTuple

_DIGITS = Context(prec=40, Emin=MIN_EMIN, Emax=MAX_EMAX)  # far more than tell doubles apart


def _decimal(number: Any) -> Decimal:
    mantissa, exponent = number if isinstance(number, Wide) else (number, 0)
    fraction, shift = math.frexp(mantissa)
    return _DIGITS.multiply(Decimal(fraction), _DIGITS.power(2, exponent + shift))


def rounded_text(number: Any, digits: int, rounding: str) -> str:
    """A float or a Wide in scientific notation, rounded by one of the modes of `decimal`."""
    rounded = Context(prec=digits, rounding=rounding, Emin=MIN_EMIN, Emax=MAX_EMAX).plus(_decimal(number))
    return f"{rounded:.{digits - 1}e}" if rounded.is_normal(_DIGITS) else f"{float(rounded):g}"


def _compare(holds: Callable[[Any, Any], bool], first: "Wide", second: Any) -> Any:
    return holds(_decimal(first), _decimal(second)) if isinstance(second, (Wide, Real)) else NotImplemented


class Wide(NamedTuple):
    """The number mantissa * 2**exponent. float() raises OverflowError if it is too large for a double."""

    mantissa: float
    exponent: int

    def __lt__(self, other: Any) -> Any:
        return _compare(operator.lt, self, other)

    def __le__(self, other: Any) -> Any:
        return _compare(operator.le, self, other)

    def __gt__(self, other: Any) -> Any:
        return _compare(operator.gt, self, other)

    def __ge__(self, other: Any) -> Any:
        return _compare(operator.ge, self, other)

    def __float__(self) -> float:
        return math.ldexp(self.mantissa, self.exponent)

    def __format__(self, specification: str) -> str:
        if not specification:
            return str(self)
        number = _decimal(self)
        return format(float(self) if abs(number.adjusted()) < 300 else number, specification)


# A NumPy number on the left of a comparison would take the tuple for an array.
setattr(Wide, "__array_ufunc__", None)

"""Formulas from tables of derivatives at the origin: the force field of a molecule, and its dipole."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, Optional

import numpy as np
from numpy.typing import ArrayLike

from .constant_tables import Constant, read_constants

#: Relative. Two listings of one derivative may differ by this much, as rounded or numerical ones do.
_PERMUTATION_TOLERANCE = 1e-4

Monomials = dict[tuple[int, ...], float]


def _distinct_constants(tables: Sequence[Any], dim: int, first_mode: Optional[int], order_column: Optional[bool],
                        derivatives: bool) -> list[Constant]:
    """One for each set of modes, which are sorted."""
    listings: dict[tuple[int, ...], list[Constant]] = {}
    for number, table in enumerate(tables, 1):
        name = "the table" if len(tables) == 1 else f"table {number}"
        for constant in read_constants(table, name, dim, first_mode, order_column):
            if not math.isfinite(constant.value):
                raise ValueError(f"{constant.place}: the value is not finite")
            earlier = listings.setdefault(tuple(sorted(constant.modes)), [])
            if earlier and not derivatives:
                raise ValueError(f"{constant.place} has the same modes as {earlier[0].place}; give each only once")
            if earlier and not math.isclose(constant.value, earlier[0].value, rel_tol=_PERMUTATION_TOLERANCE):
                raise ValueError(f"{constant.place} has the same modes as {earlier[0].place}, but the value "
                                 f"{constant.value!r} and not {earlier[0].value!r}")
            earlier.append(constant)
    return [Constant(modes, same[0].value + math.fsum(other.value - same[0].value for other in same) / len(same),
                     same[0].place) for modes, same in listings.items()]


def _monomials(constants: Sequence[Constant], derivatives: bool) -> Monomials:
    """A derivative stands for n! / (n_1! n_2! ...) equal terms of a sum that is divided by n!."""
    def divisor(modes: tuple[int, ...]) -> int:
        return math.prod(map(math.factorial, Counter(modes).values())) if derivatives else 1

    return {modes: value / divisor(modes) for modes, value, _ in constants if value}


def _formula(monomials: Monomials) -> str:
    def factors(modes: tuple[int, ...]) -> str:
        return "".join(f"*x{mode + 1}" + (f"^{power}" if power > 1 else "") for mode, power in Counter(modes).items())

    ordered = sorted(monomials, key=lambda modes: (len(modes), modes))
    return "".join(f"{monomials[modes]:+}{factors(modes)}" for modes in ordered).lstrip("+") or "0"


def taylor_series(dim: int, *tables: Any, first_mode: Optional[int] = None, order_column: Optional[bool] = None,
                  derivatives: bool = True) -> str:
    """The formula of the polynomial in `dim` coordinates that has these derivatives at 0, such as a dipole.

    The other arguments are those of force_field().
    """
    if not isinstance(dim, (int, np.integer)) or dim < 1:
        raise ValueError(f"dim must be a whole number from 1, but is {dim!r}")
    return _formula(_monomials(_distinct_constants(tables, dim, first_mode, order_column, derivatives), derivatives))


def force_field(frequencies: ArrayLike, *tables: Any, box: Any = (-6, 6), first_mode: Optional[int] = None,
                order_column: Optional[bool] = None, derivatives: bool = True) -> dict[str, Any]:
    """The keywords of eigen() for vibrations in dimensionless normal coordinates x_i, with the Hamiltonian

        sum_i w_i (-d_i^2 + x_i^2) / 2 + sum_ijk f_ijk x_i x_j x_k / 3! + sum_ijkl f_ijkl x_i x_j x_k x_l / 4! + ...

    The frequencies w and the derivatives f have one unit, which is then that of the levels. A table is a list or an
    array of rows (i, j, ..., f), a dictionary {(i, j, ...): f}, the path of a text file with such rows, or an array
    of all f with three or more axes. A derivative counts once, in however many orders of its modes it is listed.

    Modes count from 1 unless `first_mode` is 0. With `order_column`, a row starts with the number of its modes. Without
    `derivatives`, the values are the coefficients of the monomials. Bad input raises ValueError.
    """
    harmonic = np.asarray(frequencies)
    if harmonic.ndim != 1 or not harmonic.size or harmonic.dtype.kind not in "iuf" or (
            np.ma.is_masked(frequencies)):  # type: ignore
        raise ValueError("frequencies: a list of real numbers is needed, one for each mode")
    for frequency in harmonic:
        if not 0 < frequency < math.inf:
            raise ValueError(f"frequencies must be positive and finite, but one is {frequency}")
    constants = _distinct_constants(tables, len(harmonic), first_mode, order_column, derivatives)
    for modes, value, place in constants:
        if len(modes) == 2 and modes[0] == modes[1] and value:
            raise ValueError(f"{place} is a harmonic constant, which the frequencies give already")
    halves = [float(frequency) / 2 for frequency in harmonic]
    potential = _monomials(constants, derivatives)
    potential.update({(i, i): half for i, half in enumerate(halves)})
    return {"dim": len(halves), "box": box, "diffusion": halves, "interaction": _formula(potential)}

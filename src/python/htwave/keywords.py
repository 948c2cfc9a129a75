"""Turns the values of keywords into those of options. The compiled part says what kind of value each keyword takes."""

import math
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple, Optional

import numpy as np

from .distributions import Distribution
from .result import Eigenvalue, Interval, Point, Result
from .tables import NativeTable, Table
from .terms import NativeTerm, Product, is_term, native_term, own_component
from .wide import Wide

#: For each keyword, the kind of value that it takes, and whether it may change between the solves of a Solver.
KeywordTable = Mapping[str, tuple[str, bool]]


class Value(NamedTuple):
    """One value of an option: a text, and what no text can hold."""

    text: str = ""
    matrix: Optional[Iterable[tuple[int, int, float]]] = None
    function: Any = None
    terms: Iterable[NativeTerm] = ()
    states: Iterable[Any] = ()
    components: Iterable[Iterable[NativeTerm]] = ()
    table: Optional[NativeTable] = None


def _wide_text(number: Wide) -> str:
    mantissa, shift = math.frexp(number.mantissa)
    exponent = number.exponent + shift
    fits = mantissa == 0 or sys.float_info.min_exp <= exponent <= sys.float_info.max_exp
    return repr(float(number)) if fits else f"{mantissa!r}*2^({exponent})"


def _text(keyword: str, value: object) -> str:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if value is np.ma.masked:
        raise ValueError(f"{keyword}: an entry is masked; say what it stands for with filled()")
    if isinstance(value, (str, os.PathLike)):
        if "\0" in (text := os.fsdecode(value)):
            raise ValueError(f"{keyword}: a text cannot hold a null character")
        return text
    if isinstance(value, Distribution):
        return str(value)
    if isinstance(value, Wide):
        return _wide_text(value)
    if isinstance(value, (int, np.integer)) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        return repr(float(value))
    raise ValueError(f"{keyword}: a number or a text is needed, not {type(value).__name__}")


def _is_list(value: object) -> bool:
    """The parts of a result are tuples too, but nobody means the sum of their members."""
    if isinstance(value, (Wide, Interval, Eigenvalue, Point, Distribution)):
        return False
    return isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _items(value: Any) -> list[Any]:
    return list(value) if _is_list(value) else [value]


def _joined(keyword: str, value: object, separator: str) -> str:
    return separator.join(_text(keyword, item) for item in _items(value))


def _intervals(keyword: str, value: Any) -> str:
    """A text, a pair (lower, upper), or a list of either."""
    is_pair = _is_list(value) and not any(_is_list(end) or ":" in str(end) for end in value)
    return ",".join(_joined(keyword, side, ":") for side in ([value] if is_pair else _items(value)))


def _dense(keyword: str, value: Any) -> Any:
    """np.asarray would drop a mask, and take a Wide for a row."""
    if isinstance(value, Wide):
        return float(value)
    if np.ma.is_masked(value):  # type: ignore
        raise ValueError(f"{keyword}: an entry is masked; say what it stands for with filled()")
    return [_dense(keyword, item) for item in value] if isinstance(value, (list, tuple)) else value


def _matrix(keyword: str, value: Any, dim: int) -> Iterable[tuple[int, int, float]]:
    """A NumPy or SciPy matrix, or its diagonal."""
    refusal = ValueError(f"{keyword}: a real, positive definite matrix of the shape {(dim, dim)} is needed")
    if hasattr(value, "tocoo"):
        if value.shape != (dim, dim) or value.dtype.kind not in "iuf":
            raise refusal
        sparse = value.tocoo(copy=True)
        sparse.sum_duplicates()
        rows, columns, entries = sparse.row, sparse.col, sparse.data
    else:
        items = _dense(keyword, value)
        if len({np.shape(item) for item in items}) > 1:
            raise refusal
        dense = np.asarray(items)
        if dense.shape not in ((dim,), (dim, dim)) or dense.dtype.kind not in "iuf":
            raise refusal
        dense = np.diag(dense) if dense.ndim == 1 else dense
        rows, columns = np.nonzero(dense)
        entries = dense[rows, columns]
    if not entries.any():
        raise refusal
    return sorted(zip(rows.tolist(), columns.tolist(), map(float, entries)))


def _sum(keyword: str, value: Any, dim: Callable[[], int]) -> tuple[str, list[NativeTerm]]:
    """The sum of the formulas and numbers among the items, which may be empty, and the callables."""
    formulas = [_text(keyword, item) for item in _items(value) if not is_term(item)]
    terms = [native_term(keyword, item, dim()) for item in _items(value) if is_term(item)]
    return formulas[0] if len(formulas) == 1 else "+".join(f"({formula})" for formula in formulas), terms


def _field(keyword: str, value: Any, dim: Callable[[], int]) -> Value:
    """A list with a sum for each component, or one formula or callable for all."""
    if not _is_list(value):
        if not is_term(value):
            return Value(_text(keyword, value))
        return Value("0", components=[[own_component(keyword, value, i)] for i in range(dim())])
    sums = [_sum(keyword, component, dim) for component in value]
    has_callables = any(terms for _, terms in sums)
    # The compiled part counts formulas, but would take a single one for all components.
    if (len(sums) < 2 or has_callables) and len(sums) != dim():
        raise ValueError(f"{keyword}: the list has {len(sums)} components, but dim is {dim()}")
    return Value(",".join(text or "0" for text, _ in sums),
                 components=[terms for _, terms in sums] if has_callables else ())


def _table(keyword: str, name: object, value: Any) -> Value:
    """A file, a Table, an array of values, or a tuple of the coordinates and the values."""
    if isinstance(value, (str, os.PathLike)):
        return Value(f"{name}={_text(keyword, value)}")
    try:
        if not isinstance(value, Table):
            value = Table(*value) if isinstance(value, tuple) else Table(value)
    except ValueError as error:
        raise ValueError(f"{keyword} {name}: {error}") from None
    return Value(f"{name}={value.interpolation}:", table=value.native())


def _values(keyword: str, takes: str, value: Any, given_dim: object) -> list[Value]:
    def dim() -> int:
        if not isinstance(given_dim, (int, np.integer)):
            raise ValueError(f"{keyword}: a callable or a matrix needs dim as a whole number")
        return int(given_dim)

    if takes == "flag" and not isinstance(value, str):
        return [Value(str(bool(value)))]
    if takes == "function" and isinstance(value, Result):
        return [Value(function=value.function.arrays(), states=(state.arrays() for state in value.states))]
    if takes == "matrix" and (_is_list(value) or hasattr(value, "tocoo")):
        return [Value(matrix=_matrix(keyword, value, dim()))]
    if takes == "field" and callable(value):
        return [Value(terms=[native_term(keyword, Product(value), dim())])]
    if takes == "components":
        return [_field(keyword, value, dim)]
    if takes == "densities":
        return [*(Value(_text(keyword, item)) for item in _items(value) if not is_term(item)),
                *(Value(terms=[native_term(keyword, item, dim())]) for item in _items(value) if is_term(item))]
    if takes == "terms":
        if _items(value):
            whole, terms = _sum(keyword, value, dim)
            return [Value(whole, terms=terms)]
        return [Value("0")] if keyword == "rhs" else []  # its default is not the empty sum
    if takes == "constants" and isinstance(value, Mapping):
        return [Value(f"{name}={_text(keyword, value[name])}") for name in value]
    if takes == "tables" and isinstance(value, Mapping):
        return [_table(keyword, name, value[name]) for name in value]
    if takes in ("constants", "tables", "faces"):
        return [Value(_text(keyword, item)) for item in _items(value)]
    if takes == "points":
        return [Value(_joined(keyword, point, ",")) for point in _items(value)]
    if takes == "intervals":
        return [Value(_intervals(keyword, value))]
    return [Value(_joined(keyword, value, ",") if takes == "list" else _text(keyword, value))]


def _takes(table: KeywordTable, keyword: str) -> str:
    """The compiled part refuses an unknown keyword."""
    return table[keyword][0] if keyword in table else "text"


def option_values(table: KeywordTable, keywords: Mapping[str, Any]) -> dict[str, list[Value]]:
    """None stands for a keyword that is not given. One without values still replaces a problem file's option."""
    return {keyword: _values(keyword, _takes(table, keyword), value, keywords.get("dim"))
            for keyword, value in keywords.items() if value is not None}


def likely_slips(table: KeywordTable, keywords: Mapping[str, Any]) -> list[str]:
    """Warnings about valid keywords that were probably meant otherwise."""
    def count_numbers(value: Any) -> int:
        return sum(not isinstance(item, str) and not is_term(item) for item in _items(value))

    return [f"{keyword}: the {count} numbers are added up, since a list is a sum of terms; for values that vary over "
            "the box, give a formula or a callable"
            for keyword, value in keywords.items()
            if _takes(table, keyword) == "terms" and (count := count_numbers(value)) > 1]

"""Callables as data. They get NumPy arrays of many points and are only sampled, so their errors are estimates."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Union

import numpy as np

from .datasets import Floats


@dataclass(frozen=True)
class Product:
    """The product over the coordinates i of function(x_i), or of function(x_i, i)."""

    function: Callable[..., Any]


@dataclass(frozen=True)
class Sum:
    """The sum over the coordinates i of function(x_i), or of function(x_i, i)."""

    function: Callable[..., Any]


@dataclass(frozen=True)
class Local:
    """A function of one to three increasing coordinates, which it gets as one array each."""

    function: Callable[..., Any]
    coordinates: Sequence[int]


Term = Union[Product, Sum, Local, Callable[..., Any]]
#: The kind, a function of an array of points and of a coordinate, whether it ignores that, and its coordinates.
NativeTerm = tuple[str, Callable[[Floats, int], Floats], bool, list[int]]


def is_term(value: object) -> bool:
    return isinstance(value, (Product, Sum, Local)) or callable(value)


def _arguments(function: Callable[..., Any]) -> list[str]:
    """Those that the function needs."""
    if isinstance(function, np.ufunc):
        return [""] * function.nin
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return [""]
    return [p.name for p in parameters
            if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def _checked(keyword: str, call: Callable[[Floats, int], Any]) -> Callable[[Floats, int], Floats]:
    def values(points: Floats, coordinate: int) -> Floats:
        result = np.asarray(call(points, coordinate))
        if result.shape not in ((), points.shape[:1]) or result.dtype.kind not in "biuf":
            raise ValueError(f"{keyword}: for {len(points)} points, a callable returned {result.dtype} values of the "
                             f"shape {result.shape}; it must return one real number for each")
        return np.full(len(points), result, dtype=np.float64)

    return values


def native_term(keyword: str, term: Term, dim: int) -> NativeTerm:
    if isinstance(term, (Product, Sum)):
        each = term.function
        names = _arguments(each)
        if len(names) > 2 or names in (["x", "y"], ["x1", "x2"]):
            raise ValueError(f"{keyword}: f(x) or f(x, i) of one coordinate is needed, not f({', '.join(names)}); "
                             "a term of the operator in several coordinates belongs in interaction")
        uniform = len(names) < 2
        kind = "product" if isinstance(term, Product) else "sum"
        return kind, _checked(keyword, lambda x, i: each(x[:, 0]) if uniform else each(x[:, 0], i)), uniform, []
    if isinstance(term, Local):
        local = term.function
        return "local", _checked(keyword, lambda x, _: local(*x.T)), True, list(term.coordinates)
    if dim > 3:
        raise ValueError(f"{keyword}: a callable of the whole point needs dim <= 3; use Product, Sum or Local")
    whole = term
    spread = len(_arguments(whole)) == dim
    return "local", _checked(keyword, lambda x, _: whole(*x.T) if spread else whole(x)), True, [0] if dim == 1 else []

"""Callables as data. They get NumPy arrays of many points and are only sampled, so their errors are estimates."""

import copy
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Union

import numpy as np

from .datasets import Floats
from .function import Function
from .wide import Wide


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
    if isinstance(function, np.vectorize):
        return _arguments(function.pyfunc)
    if isinstance(function, np.ufunc):
        return [""] * function.nin
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return [""]
    return [p.name for p in parameters
            if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def _with_real_values(function: Callable[..., Any]) -> Callable[..., Any]:
    """np.vectorize casts all values to the type of the first, so one that starts with a plain 0 would round them."""
    if not isinstance(function, np.vectorize) or function.otypes is not None:
        return function
    real = copy.copy(function)
    real.otypes = "d"
    return real


def _checked(keyword: str, call: Callable[[Floats, int], Any]) -> Callable[[Floats, int], Floats]:
    def values(points: Floats, coordinate: int) -> Floats:
        returned = call(points, coordinate)
        if np.ma.is_masked(returned):  # type: ignore
            raise ValueError(f"{keyword}: a callable returned masked values; say what they stand for with filled()")
        result = np.asarray(float(returned) if isinstance(returned, Wide) else returned)
        if result.shape not in ((), points.shape[:1]) or result.dtype.kind not in "biuf":
            raise ValueError(f"{keyword}: for {len(points)} points, a callable returned {result.dtype} values of the "
                             f"shape {result.shape}; it must return one real number for each")
        return np.full(len(points), result, dtype=np.float64)

    return values


def native_term(keyword: str, term: Term, dim: int) -> NativeTerm:
    if isinstance(term, (Product, Sum)):
        each = _with_real_values(term.function)
        names = _arguments(each)
        if len(names) > 2 or names in (["x", "y"], ["x1", "x2"]):
            raise ValueError(f"{keyword}: f(x) or f(x, i) of one coordinate is needed, not f({', '.join(names)}); "
                             "a term of the operator in several coordinates belongs in interaction")
        uniform = len(names) < 2
        kind = "product" if isinstance(term, Product) else "sum"
        return kind, _checked(keyword, lambda x, i: each(x[:, 0]) if uniform else each(x[:, 0], i)), uniform, []
    if isinstance(term, Local):
        local = _with_real_values(term.function)
        are_indices = all(isinstance(i, (int, np.integer)) and 0 <= i < 2**31 for i in term.coordinates)
        if len(term.coordinates) == 0 or not are_indices:
            raise ValueError(f"{keyword}: Local needs one to three whole numbers from 0 as its coordinates")
        if len(_arguments(local)) > len(term.coordinates):
            raise ValueError(f"{keyword}: the function of Local needs more arguments than it has coordinates")
        return "local", _checked(keyword, lambda x, _: local(*x.T)), True, list(term.coordinates)
    if dim > 3:
        raise ValueError(f"{keyword}: a callable of the whole point needs dim <= 3; use Product, Sum or Local")
    whole = _with_real_values(term)
    count = len(_arguments(whole))
    if count not in (0, 1, dim):
        raise ValueError(f"{keyword}: a callable of {count} arguments does not fit dim = {dim}; use Local")
    spread = count == dim and not isinstance(whole, Function)
    return "local", _checked(keyword, lambda x, _: whole(*x.T) if spread else whole(x)), True, [0] if dim == 1 else []


def own_component(keyword: str, function: Term, i: int) -> NativeTerm:
    """Component i of the field that is function(x_i), or function(x_i, i)."""
    if not callable(function) or len(names := _arguments(function)) > 2 or names in (["x", "y"], ["x1", "x2"]):
        raise ValueError(f"{keyword}: one callable for all components is f(x) or f(x, i) of the component's own "
                         "coordinate; otherwise give a list with an entry for each component")
    each = _with_real_values(function)
    return "local", _checked(keyword, lambda x, _: each(x[:, 0]) if len(names) < 2 else each(x[:, 0], i)), True, [i]

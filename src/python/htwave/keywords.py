"""Turns keywords into the command's options, and its messages back."""

import math
import os
import re
import sys
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .result import Eigenvalue, Interval, Point, Result
from .terms import Product, is_term, native_term
from .wide import Wide

_FIELDS = ("potential", "weight")
_SOURCES = ("rhs", "interaction", "conductivity", "dirichlet", "neumann")


def by_keyword(message: str) -> str:
    """The message with `max_rank` in place of `--max-rank`. What it quotes stays as it is."""
    message = re.sub(r"; see 'htwave \w+ --help'", "", message)
    message = re.sub(r"unknown option '--([\w-]+)'", lambda m: f"unknown keyword {m[1].replace('-', '_')}", message)
    message = re.sub(r"'htwave (solve|eigen)'", r"htwave.\1", message)

    def keyword(match: "re.Match[str]") -> str:
        if match[1] is None:
            return match[0]
        return match[1].replace("-", "_") + (f'="{match[2]}"' if match[2] else "")

    values = "galerkin|richardson|paper|auto|never"
    return re.sub(rf"(?<!\w)'[^']*'|(?<![\w-])--([a-z]+(?:-[a-z]+)*)(?: ({values})\b)?", keyword, message)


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
    if isinstance(value, Wide):
        return _wide_text(value)
    if isinstance(value, (int, np.integer)) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        return repr(float(value))
    raise ValueError(f"{keyword}: a number or a text is needed, not {type(value).__name__}")


def _is_list(value: object) -> bool:
    """The parts of a result are tuples too, but nobody means the sum of their members."""
    if isinstance(value, (Wide, Interval, Eigenvalue, Point)):
        return False
    return isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _flag(keyword: str, value: object) -> bool:
    """A text is read as in a problem file."""
    if not isinstance(value, str):
        return bool(value)
    if value.lower() not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError(f"{keyword}: {value!r} is not false or true")
    return value.lower() in ("true", "yes", "on", "1")


def _items(value: Any) -> list[Any]:
    return list(value) if _is_list(value) else [value]


def _joined(keyword: str, value: object, separator: str) -> str:
    return separator.join(_text(keyword, item) for item in _items(value))


def _box(value: Any) -> str:
    """A text, a pair (lower, upper), or a list of either."""
    is_pair = _is_list(value) and not any(_is_list(end) or ":" in str(end) for end in value)
    return ",".join(_joined("box", side, ":") for side in ([value] if is_pair else _items(value)))


def _dense(value: Any) -> Any:
    """np.asarray would drop a mask, and take a Wide for a row."""
    if isinstance(value, Wide):
        return float(value)
    if np.ma.is_masked(value):  # type: ignore
        raise ValueError("diffusion: an entry is masked; say what it stands for with filled()")
    return [_dense(item) for item in value] if isinstance(value, (list, tuple)) else value


def _matrix(value: Any, dim: int) -> Iterable[tuple[int, int, float]]:
    """A NumPy or SciPy matrix, or its diagonal."""
    refusal = ValueError(f"diffusion: a real, positive definite matrix of the shape {(dim, dim)} is needed")
    if hasattr(value, "tocoo"):
        if value.shape != (dim, dim) or value.dtype.kind not in "iuf":
            raise refusal
        sparse = value.tocoo(copy=True)
        sparse.sum_duplicates()
        rows, columns, entries = sparse.row, sparse.col, sparse.data
    else:
        items = _dense(value)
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


def likely_slips(keywords: Mapping[str, Any]) -> list[str]:
    """Warnings about valid keywords that were probably meant otherwise."""
    def count_numbers(value: Any) -> int:
        return sum(not isinstance(item, str) and not is_term(item) for item in _items(value))

    return [f"{keyword}: the {count} numbers are added up, since a list is a sum of terms; for values that vary over "
            "the box, give a formula or a callable"
            for keyword in _SOURCES if (count := count_numbers(keywords.get(keyword))) > 1]


def translate(keywords: Mapping[str, Any]) -> tuple[list[str], dict[str, Any]]:
    """The options, and the data that no text can hold. None stands for a keyword's default.

    The data's `supplied` names the options that have no text, so that a problem file's gives way to them too.
    """
    given = {keyword: value for keyword, value in keywords.items() if value is not None}
    arguments = [os.path.abspath(given.pop("problem"))] if "problem" in given else []
    data: dict[str, Any] = {"callables": [], "supplied": set()}

    def dim(keyword: str) -> int:
        if not isinstance(given.get("dim"), (int, np.integer)):
            raise ValueError(f"{keyword}: a callable or a matrix needs dim as a whole number")
        return int(given["dim"])

    def add_callables(keyword: str, terms: list[Any]) -> None:
        data["callables"].append((keyword, [native_term(keyword, term, dim(keyword)) for term in terms]))

    for keyword, value in given.items():
        texts: list[str] = []
        if keyword == "quiet":
            arguments += ["--quiet"] if _flag(keyword, value) else []
        elif keyword in ("rhs_file", "first_guess") and isinstance(value, Result):
            data[keyword] = value.function.arrays()
        elif keyword == "diffusion" and (_is_list(value) or hasattr(value, "tocoo")):
            data["matrix"] = _matrix(value, dim(keyword))
        elif keyword in _FIELDS and callable(value):
            add_callables(keyword, [Product(value)])
        elif keyword in _SOURCES:
            formulas = [_text(keyword, item) for item in _items(value) if not is_term(item)]
            if terms := [item for item in _items(value) if is_term(item)]:
                add_callables(keyword, terms)
            if keyword == "conductivity" and terms and formulas:
                raise ValueError("conductivity: give formulas or callables, not both")
            whole = formulas[0] if len(formulas) == 1 else "+".join(f"({formula})" for formula in formulas)
            texts = [whole] if formulas else ["0"] if keyword == "rhs" else []
        elif keyword == "quantity":
            texts = [_text(keyword, item) for item in _items(value) if not is_term(item)]
            for item in filter(is_term, _items(value)):
                add_callables(keyword, [item])
        elif keyword == "define":
            pairs = [f"{name}={_text(keyword, value[name])}" for name in value] if isinstance(value, Mapping) else None
            texts = [_text(keyword, item) for item in _items(value)] if pairs is None else pairs
        elif keyword == "point":
            texts = [_joined(keyword, point, ",") for point in _items(value)]
        else:
            texts = [_box(value) if keyword == "box" else _joined(keyword, value, ",") if keyword == "boundary"
                     else _text(keyword, value)]
        option = keyword.replace("_", "-")
        arguments += [f"--{option}={text or ' '}" for text in texts]
        if not texts and keyword != "define":  # constants replace a file's one by one
            data["supplied"].add(option)
    return arguments, data

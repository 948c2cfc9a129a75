"""Turns keywords into the command's options, and its messages back."""

import os
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .result import Result
from .terms import Product, is_term, native_term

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


def _text(keyword: str, value: object) -> str:
    if isinstance(value, (str, os.PathLike)):
        return os.fsdecode(value)
    if isinstance(value, (int, np.integer)) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        return repr(float(value))
    raise ValueError(f"{keyword}: a number or a text is needed, not {type(value).__name__}")


def _is_list(value: object) -> bool:
    return isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _items(value: Any) -> list[Any]:
    return list(value) if _is_list(value) else [value]


def _joined(keyword: str, value: object, separator: str) -> str:
    return separator.join(_text(keyword, item) for item in _items(value))


def _box(value: Any) -> str:
    """A text, a pair (lower, upper), or a list of either."""
    is_pair = _is_list(value) and not any(_is_list(end) or ":" in str(end) for end in value)
    return ",".join(_joined("box", side, ":") for side in ([value] if is_pair else _items(value)))


def _matrix(value: Any, dim: int) -> Iterable[tuple[int, int, float]]:
    """A NumPy or SciPy matrix, or its diagonal."""
    if hasattr(value, "tocoo"):
        sparse = value.tocsr().tocoo()  # which adds repeated entries
        shape, rows, columns, entries = sparse.shape, sparse.row, sparse.col, sparse.data
    else:
        dense = np.asarray(value)
        dense = np.diag(dense) if dense.ndim == 1 else dense
        shape = dense.shape
        rows, columns = np.nonzero(dense) if dense.ndim == 2 else (np.zeros(0), np.zeros(0))
        entries = dense[dense != 0]
    if shape != (dim, dim) or entries.dtype.kind not in "iuf" or not entries.any():
        raise ValueError(f"diffusion: a real, positive definite matrix of the shape {(dim, dim)} is needed")
    return sorted(zip(rows.tolist(), columns.tolist(), map(float, entries)))


def translate(keywords: Mapping[str, Any]) -> tuple[list[str], dict[str, Any]]:
    """The options, and the data that no text can hold. None stands for a keyword's default."""
    given = {keyword: value for keyword, value in keywords.items() if value is not None}
    arguments = [os.path.abspath(given.pop("problem"))] if "problem" in given else []
    data: dict[str, Any] = {"callables": []}

    def dim(keyword: str) -> int:
        if not isinstance(given.get("dim"), (int, np.integer)):
            raise ValueError(f"{keyword}: a callable or a matrix needs dim as a whole number")
        return int(given["dim"])

    def add_callables(keyword: str, terms: list[Any]) -> None:
        data["callables"].append((keyword, [native_term(keyword, term, dim(keyword)) for term in terms]))

    for keyword, value in given.items():
        texts: list[str] = []
        if keyword == "quiet":
            arguments += ["--quiet"] if value else []
        elif keyword in ("rhs_file", "first_guess") and isinstance(value, Result):
            data[keyword] = value.function.arrays()
        elif keyword == "rhs_file_scale" and isinstance(given.get("rhs_file"), Result):
            data[keyword] = _text(keyword, value)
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
        arguments += [f"--{keyword.replace('_', '-')}={text or ' '}" for text in texts]
    return arguments, data

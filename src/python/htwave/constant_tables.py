"""Reads tables whose rows hold mode numbers and a value: from lists, arrays, dictionaries and text files."""

import codecs
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple, Optional

import numpy as np

from .files import FileName, read_file

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|[-+]?(nan|inf)", re.I)
_DECIMAL_COMMA = re.compile(r"[^,]*[\s;][-+]?\d+,\d+([ed][-+]?\d+)?", re.I)
_LEAST_COUNTED_ORDER = 3  # shorter rows start with their own length too often by chance


class Constant(NamedTuple):
    modes: tuple[int, ...]  #: from 0, in the order of the table
    value: float
    place: str  #: for messages


class _Row(NamedTuple):
    cells: list[float]
    place: str


def _cells(line: str) -> list[str]:
    line = re.split("[#!%]", line.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-"))[0].strip()
    if _DECIMAL_COMMA.fullmatch(line):
        line = line.replace(",", ".")
    return re.findall(r"""[^\s,;|"'()\[\]]+""", line)


def _number(cell: object, place: str) -> float:
    if isinstance(cell, str) and _NUMBER.fullmatch(cell):
        return float(cell.lower().replace("d", "e"))
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return float(cell)
    raise ValueError(f"{place}: {cell!r} is no real number")


def _file_rows(path: FileName) -> Iterator[_Row]:
    """A heading starts with a word, and has at most one number, such as that of the rows below it."""
    contents = read_file(path)
    is_wide = contents.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for number, line in enumerate(contents.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines(), 1):
        cells, place = _cells(line), f"{os.fspath(path)}, line {number}"
        numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
        is_heading = bool(cells) and cells[0] not in numbers and len(numbers) <= 1 and "." not in "".join(numbers)
        if cells and not is_heading:
            yield _Row([_number(cell, place) for cell in cells], place)


def _flat(row: object) -> list[object]:
    if isinstance(row, str):
        return list(_cells(row))
    if isinstance(row, np.ndarray):
        row = row.tolist()  # a masked entry becomes None, which is refused
    return [cell for part in row for cell in _flat(part)] if isinstance(row, (list, tuple)) else [row]


def _rows(table: Any, name: str) -> list[_Row]:
    if isinstance(table, (str, os.PathLike)):
        if rows := list(_file_rows(table)):
            return rows
        raise ValueError(f"{os.fspath(table)} has no row of numbers")
    if isinstance(table, Mapping):
        listed = [(item, f"{name}, key {item[0]!r}") for item in table.items()]
    elif isinstance(table, Iterable):
        listed = [(row, f"{name}, row {k}") for k, row in enumerate(table)]
    else:
        raise ValueError(f"{name}: rows, a dictionary, an array or a path is needed, not {type(table).__name__}")
    rows = [_Row([_number(cell, place) for cell in _flat(row)], place) for row, place in listed]
    for row in rows:
        if len(row.cells) < 2 and not isinstance(table, Mapping):
            raise ValueError(f"{row.place}: mode numbers and a value are needed; a single row goes in a list too")
    return rows


def _full_array(array: Any, name: str, dim: int) -> Iterator[Constant]:
    if array.shape != (dim,) * array.ndim or array.dtype.kind not in "iuf" or np.ma.is_masked(array):  # type: ignore
        raise ValueError(f"{name}: an array of all constants must be real and have the shape {(dim,) * array.ndim}")
    for index in np.argwhere(array).tolist():
        yield Constant(tuple(index), float(array[tuple(index)]), f"{name}, entry {index}")


def _modes(cells: list[float], place: str, dim: int, first_mode: Optional[int]) -> tuple[int, ...]:
    first = 1 if first_mode is None else first_mode
    if first_mode is None and 0 in cells:
        raise ValueError(f"{place} has the mode 0: give first_mode=0 if modes count from 0, or first_mode=1 if zeros "
                         "only fill up short rows")
    while cells and (cells[-1] == first - 1 or math.isnan(cells[-1])):
        cells = cells[:-1]
    for cell in cells:
        if not (cell.is_integer() and first <= cell < first + dim):
            raise ValueError(f"{place}: {cell:g} is no mode from {first} to {first + dim - 1}; "
                             "only the last number of a row is its value")
    return tuple(int(cell) - first for cell in cells)


def read_constants(table: Any, name: str, dim: int, first_mode: Optional[int],
                   order_column: Optional[bool]) -> Iterator[Constant]:
    """The constants of a table with `dim` modes. Raises ValueError rather than guess what a column means."""
    if first_mode not in (None, 0, 1):
        raise ValueError(f"first_mode must be 0 or 1, but is {first_mode!r}")
    if hasattr(table, "to_numpy"):  # a data frame would give the names of its columns
        table = table.to_numpy()
    if isinstance(table, np.ndarray) and table.ndim > 2:
        yield from _full_array(table, name, dim)
        return
    rows = _rows(table, name)
    if order_column is None and len(rows) > 1 and all(
            _LEAST_COUNTED_ORDER <= row.cells[0] == len(row.cells) - 2 for row in rows):
        raise ValueError(f"{rows[0].place}: every row starts with the number of modes that follow; give "
                         "order_column=True if that is what it means, or order_column=False if it is a mode")
    for cells, place in rows:
        modes = _modes(cells[1 if order_column else 0:-1], place, dim, first_mode)
        if order_column and cells[0] != len(modes):
            raise ValueError(f"{place} starts with the order {cells[0]:g}, but has {len(modes)} modes")
        yield Constant(modes, cells[-1], place)

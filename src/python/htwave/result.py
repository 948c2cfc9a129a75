"""Reads a result file."""

import math
import os
from dataclasses import dataclass
from typing import NamedTuple, Union

import h5py
import numpy as np

from .function import Floats, Function

FORMAT_VERSION = 1


class ResultError(OSError):
    """The file cannot be read, is damaged, or is no result of htwave."""


class Wide(NamedTuple):
    """The number mantissa * 2**exponent. float() raises OverflowError if it is too large for a double."""

    mantissa: float
    exponent: int

    def __float__(self) -> float:
        return math.ldexp(self.mantissa, self.exponent)


class Interval(NamedTuple):
    lower: Wide
    upper: Wide


@dataclass(frozen=True)
class Result:
    """The contents of a result file. Errors are in the energy norm, relative to that of the solution u."""

    function: Function
    status: str
    error_lower: float
    error_upper: float
    integral: Wide
    energy: Interval  #: encloses f(u) = a(u, u)
    quantities: dict[str, Interval]  #: by expression
    problem: dict[str, str]  #: the text of each option; empty for a result of the library
    history: dict[str, Floats]  #: by column, with an entry for each iteration
    wavelets: list[Floats]  #: for each coordinate, the rows (level, position, weight)


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _wide(group: h5py.Group, name: str) -> Wide:
    return Wide(float(group.attrs[f"{name}_mantissa"]), int(group.attrs[f"{name}_exponent"]))


def _interval(group: h5py.Group, prefix: str = "") -> Interval:
    return Interval(_wide(group, f"{prefix}lower"), _wide(group, f"{prefix}upper"))


def _read(file: h5py.File) -> Result:
    if _text(file.attrs.get("format")) != "htwave":
        raise ValueError("this is not a result file of htwave")
    if (version := file.attrs["format_version"]) != FORMAT_VERSION:
        raise ValueError(f"its format version is {version}, and this release reads version {FORMAT_VERSION}")
    function = Function(file["solution"])
    certificate = file["certificate"]
    quantities = [file[f"quantities/{n}"] for n in range(len(file["quantities"]))]
    return Result(
        function=function,
        status=_text(certificate.attrs["status"]),
        error_lower=float(certificate.attrs["error_lower"]),
        error_upper=float(certificate.attrs["error_upper"]),
        integral=_wide(certificate, "integral"),
        energy=_interval(certificate, "energy_"),
        quantities={_text(group.attrs["expression"]): _interval(group) for group in quantities},
        problem={name: _text(text) for name, text in file["problem"].attrs.items()} if "problem" in file else {},
        history={name: np.asarray(column, dtype=np.float64) for name, column in file["history"].items()},
        wavelets=[np.asarray(file[f"wavelets/{i}"]).reshape(-1, 3) for i in range(function.dim)])


def load(path: Union[str, "os.PathLike[str]"]) -> Result:
    """Reads the whole file and closes it, or raises ResultError."""
    try:
        with h5py.File(path, "r") as file:
            return _read(file)
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise ResultError(f"{os.fspath(path)}: {error}") from error

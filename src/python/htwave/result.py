"""Reads a result file."""

import os
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Union

import h5py
import numpy as np

from .datasets import Floats, read_floats
from .function import Function
from .wide import Wide

FORMAT_VERSION = 1


class ResultError(OSError):
    """The file cannot be read, is damaged, or is no result of htwave."""


class Interval(NamedTuple):
    lower: Wide
    upper: Wide


class Eigenvalue(NamedTuple):
    """The upper end is always proven. Unless `proven`, the lower end assumes that no eigenvalue was missed."""

    lower: float
    value: float
    upper: float
    proven: bool


class Point(NamedTuple):
    """The solution at a point. The error is an estimate."""

    at: Floats
    value: float
    error: float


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
    eigenvalues: list[Eigenvalue] = field(default_factory=list)  #: with any, `error_upper` is their largest width
    states: list[Function] = field(default_factory=list)  #: an eigenfunction for each; the first is `function`
    points: list[Point] = field(default_factory=list)
    deviations: dict[str, Interval] = field(default_factory=dict)  #: of the quantities, over the parameters
    data_error: str = "estimated"  #: or "enclosed"
    _image: bytes = field(default=b"", repr=False, compare=False)

    def write(self, path: Union[str, "os.PathLike[str]"]) -> None:
        """Replaces the file in one step, so that several processes may do so at once."""
        if not self._image:
            raise ValueError("only a result of load(), solve() or eigen() can be written")
        target = Path(path).resolve()
        temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            temporary.write_bytes(self._image)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _wide(group: h5py.Group, name: str) -> Wide:
    return Wide(float(group.attrs[f"{name}_mantissa"]), int(group.attrs[f"{name}_exponent"]))


def _interval(group: h5py.Group, prefix: str = "") -> Interval:
    return Interval(_wide(group, f"{prefix}lower"), _wide(group, f"{prefix}upper"))


def _read(file: h5py.File, image: bytes) -> Result:
    if _text(file.attrs.get("format")) != "htwave":
        raise ValueError("this is not a result file of htwave")
    if (version := file.attrs["format_version"]) != FORMAT_VERSION:
        raise ValueError(f"its format version is {version}, and this release reads version {FORMAT_VERSION}")
    function = Function(file["solution"])
    certificate = file["certificate"]
    quantities = [file[f"quantities/{n}"] for n in range(len(file["quantities"]))]
    points = [file[f"points/{n}"] for n in range(len(file.get("points", ())))]
    eigenvalues = [Eigenvalue(lower, value, upper, bool(proven))
                   for lower, value, upper, proven in np.asarray(file.get("eigen/values", [])).tolist()]
    others = [function.with_root(file["eigen/roots"][:, :, k:k + 1]) for k in range(len(eigenvalues) - 1)]
    return Result(
        function=function,
        status=_text(certificate.attrs["status"]),
        error_lower=float(certificate.attrs["error_lower"]),
        error_upper=float(certificate.attrs["error_upper"]),
        integral=_wide(certificate, "integral"),
        energy=_interval(certificate, "energy_"),
        quantities={_text(group.attrs["expression"]): _interval(group) for group in quantities},
        problem={name: _text(text) for name, text in file["problem"].attrs.items()} if "problem" in file else {},
        history={name: read_floats(file, f"history/{name}") for name in file["history"]},
        wavelets=[read_floats(file, f"wavelets/{i}").reshape(-1, 3) for i in range(function.dim)],
        eigenvalues=eigenvalues,
        states=[function, *others] if eigenvalues else [],
        points=[Point(np.asarray(g["at"]), float(g.attrs["value"]), float(g.attrs["error"])) for g in points],
        deviations={_text(group.attrs["expression"]): _interval(group, "deviation_")
                    for group in quantities if "deviation_lower" in group.attrs},
        data_error=_text(certificate.attrs.get("data_error", "estimated")),
        _image=image)


def from_bytes(image: bytes) -> Result:
    """The result whose file has these bytes."""
    with h5py.File(h5py.h5f.open_file_image(image), "r") as file:
        return _read(file, image)


def load(path: Union[str, "os.PathLike[str]"]) -> Result:
    """Reads the whole file and closes it, or raises ResultError."""
    try:
        with h5py.File(path, "r") as file:
            return _read(file, Path(path).read_bytes())
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise ResultError(f"{os.fspath(path)}: {error}") from error

"""Reads a result file."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Optional

import h5py
import numpy as np
from numpy.typing import ArrayLike

from .datasets import Floats, attribute_names, member_names, optional, read_floats
from .files import FileName, read_file, replace_file
from .function import Function
from .notebook import bounds_table
from .state_findings import ProductState, read_assignments, read_matrix
from .surrogate import Surrogate
from .text_heap import heap_texts
from .wide import Wide

FORMAT_VERSION = 1
_TIME_RESOLUTION = 1e-9  # relative, as for the command's --time
_LOOSEST_COMPRESSION = 1e-3  # of a surrogate's default; a run that stopped early may be much better than its bound


class ResultError(OSError):
    """The file cannot be read, is damaged, or is no result of htwave."""


class Interval(NamedTuple):
    lower: Wide
    upper: Wide


class Sobol(NamedTuple):
    """For each parameter, the shares of a quantity's variance that it explains alone, and that need it."""

    first: list[Interval]
    total: list[Interval]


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
    """The contents of a result file. Errors are in the energy norm, relative to that of the solution u.

    After evolve() they are in L2, and the largest over the `times`. The function and its integrals are of the last.
    """

    function: Function
    status: str
    error_lower: float
    error_upper: float
    integral: Wide
    energy: Interval  #: encloses f(u) = a(u, u); zero for an evolution
    quantities: dict[str, Interval]  #: by expression
    problem: dict[str, str]  #: the text of each option; empty for a result of the library
    history: dict[str, Floats]  #: by column, with an entry for each iteration
    wavelets: list[Floats]  #: for each coordinate, the rows (level, position, weight)
    eigenvalues: list[Eigenvalue] = field(default_factory=list)  #: with any, `error_upper` is their largest width
    states: list[Function] = field(default_factory=list)  #: an eigenfunction for each; the first is `function`
    points: list[Point] = field(default_factory=list)
    deviations: dict[str, Interval] = field(default_factory=dict)  #: of the quantities, over the parameters
    data_error: str = "estimated"  #: or "enclosed"
    norm_shift: float = 0.0  #: s, if errors are measured in the norm whose square is a(w, w) + s (w, w)
    radii: list[float] = field(default_factory=list)  #: some eigenvalue lies this near to each one's value; proven
    _image: bytes = field(default=b"", repr=False, compare=False)
    assignments: list[list[ProductState]] = field(default_factory=list)  #: for each state, the heaviest first
    matrices: dict[str, Floats] = field(default_factory=dict)  #: by expression, estimates between the states
    norm_weight: str = "1"  #: the formula of the norm's weight, with first-order terms or time
    proven: bool = True  #: false if their coercivity or rate of growth assumes that no eigenvalue was missed
    growth_rate: Optional[float] = None  #: of an evolution: errors grow at most like exp(growth_rate t)
    error_estimate: Optional[float] = None  #: of an evolution: no bound
    times: list[float] = field(default_factory=list)  #: of an evolution; after a limit, the last is how far it got
    _snapshots: list["Result"] = field(default_factory=list, repr=False, compare=False)
    sobol: dict[str, Sobol] = field(default_factory=dict)  #: of the quantities, after sobol=True
    #: For each quantity, a function whose integral over space approximates it, and a bound on their distance.
    _variables: dict[str, tuple[Function, Wide]] = field(default_factory=dict, repr=False, compare=False)

    def at(self, time: float) -> "Result":
        """The result at one of the `times` alone, with the function, integral, errors and quantities of that time."""
        if not self.times:
            raise ValueError("time: the result is not one of an evolution, and has no times")
        nearest = min(self.times, key=lambda stored: abs(stored - time))
        if not abs(nearest - time) <= _TIME_RESOLUTION * nearest:
            raise ValueError(f"time: {time} is not among the stored times, which are {self.times}")
        return self._snapshots[self.times.index(nearest)] if self._snapshots else self

    def surrogate(self, quantity: Optional[str] = None, *, sensors: Optional[ArrayLike] = None,
                  tol: Optional[float] = None) -> Surrogate:
        """One of the `quantities`, by default the only one, or v at `sensors` (n, d), as a function of the parameters.

        Recompression changes it by at most `tol` times its standard deviation; the default is `error_upper`, or 1e-3
        if that is less.
        """
        tol = min(self.error_upper, _LOOSEST_COMPRESSION) if tol is None else tol
        if sensors is not None and quantity is not None:
            raise ValueError("a surrogate is one of a quantity or of sensors, not of both")
        if sensors is not None or not self.function.parameters:
            return Surrogate(self.function, sensors, tol=tol)
        name = self.quantity_named(quantity)
        if name not in self._variables:
            cause = ("the result is from an older release; solve again" if name in self.deviations else
                     "its density depends on the parameters")
            raise ValueError(f"quantity: '{name}' has no surrogate, since {cause}")
        function, error = self._variables[name]
        return Surrogate(function.marginal(range(function.dim - function.parameters, function.dim)), tol=tol,
                         error_bound=float(error))

    def quantity_named(self, quantity: Optional[str]) -> str:
        """The key in `quantities`, where None stands for the only one; or a ValueError that lists them."""
        if quantity is None and len(self.quantities) == 1:
            return next(iter(self.quantities))
        if str(quantity) not in self.quantities:
            raise ValueError(f"quantity: name one of those that were solved for, which are {list(self.quantities)}")
        return str(quantity)

    def write(self, path: FileName) -> None:
        """Replaces the file in one step, so that several processes may do so at once. It keeps its mode."""
        if not self._image:
            raise ValueError("only a whole result of load(), solve(), eigen() or evolve() can be written")
        replace_file(path, self._image)

    def _repr_html_(self) -> str:
        return bounds_table(self)


def _wide(group: h5py.Group, name: str) -> Wide:
    return Wide(float(group.attrs[f"{name}_mantissa"]), int(group.attrs[f"{name}_exponent"]))


def _interval(group: h5py.Group, prefix: str = "") -> Interval:
    return Interval(_wide(group, f"{prefix}lower"), _wide(group, f"{prefix}upper"))


def _states(file: h5py.File, first: Function, count: int) -> list[Function]:
    """The file has more than `count`, and those beyond have no interval."""
    roots = read_floats(file, "eigen/roots") if "eigen/roots" in file else np.zeros((1, 1, 0))
    states = [first, *(first.with_root(roots[:, :, k:k + 1]) for k in range(roots.shape[2]))]
    for number in range(len(optional(file, "eigen/families", ()))):
        if len(states) <= count:
            states += Function.members(file[f"eigen/families/{number}"])
    if len(states) <= count:
        raise ValueError(f"the file is damaged: /eigen does not hold the {count} eigenvalues and their states")
    return states[:count]


def _sobol(group: h5py.Group) -> Sobol:
    rows = read_floats(group, "sobol")
    if rows.ndim != 2 or rows.shape[1] != 4 or not (
            (0 <= rows[:, ::2]) & (rows[:, ::2] <= rows[:, 1::2]) & (rows[:, 1::2] <= 1)).all():
        raise ValueError("the file is damaged in the Sobol indices")
    first, total = ([Interval(Wide(*math.frexp(lower)), Wide(*math.frexp(upper))) for lower, upper in ends.tolist()]
                    for ends in (rows[:, :2], rows[:, 2:]))
    return Sobol(first, total)


def _variable(group: h5py.Group) -> tuple[Function, Wide]:
    function, error = Function(group["function"]), _wide(group, "function_error")
    if not (function.parameters and error.mantissa >= 0):
        raise ValueError("the file is damaged in the function of a quantity")
    return function, error


def _quantities(group: h5py.Group, text: Callable[[object], str]) -> dict[str, Any]:
    """The members `quantities`, `deviations`, `sobol` and `_variables`, from the root or a stored time."""
    found = [group[f"quantities/{n}"] for n in range(len(group["quantities"]))]
    return {"quantities": {text(each.attrs["expression"]): _interval(each) for each in found},
            "deviations": {text(each.attrs["expression"]): _interval(each, "deviation_")
                           for each in found if "deviation_lower" in each.attrs},
            "sobol": {text(each.attrs["expression"]): _sobol(each) for each in found if "sobol" in each},
            "_variables": {text(each.attrs["expression"]): _variable(each) for each in found if "function" in each}}


def _with_times(result: Result, file: h5py.File, text: Callable[[object], str]) -> Result:
    groups = [file[f"times/{n}"] for n in range(len(file["times"]))]
    result = replace(result, growth_rate=float(file["certificate"].attrs["growth_rate"]))
    snapshots = [replace(result, function=result.function if group is groups[-1] else Function(group["solution"]),
                         wavelets=result.wavelets if group is groups[-1] else [],
                         times=[float(group.attrs["time"])], error_upper=float(group.attrs["error_upper"]),
                         error_estimate=float(group.attrs["error_estimate"]), integral=_wide(group, "integral"),
                         _image=b"", **_quantities(group, text)) for group in groups]
    return replace(result, times=[snapshot.times[0] for snapshot in snapshots], _snapshots=snapshots,
                   error_estimate=max(snapshot.error_estimate or 0.0 for snapshot in snapshots))


def _read(file: h5py.File, image: bytes) -> Result:
    stored_texts = heap_texts(image)

    def text(value: object) -> str:
        """Zero bytes cut a text short, and a damaged index or size gives one that is not in the file."""
        if isinstance(value, str) and value.encode(errors="surrogateescape") not in stored_texts:
            raise ValueError("a text in the file is damaged")
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    if text(file.attrs.get("format")) != "htwave":
        raise ValueError("this is not a result file of htwave")
    if (version := file.attrs["format_version"]) != FORMAT_VERSION:
        raise ValueError(f"its format version is {version}, and this release reads version {FORMAT_VERSION}")
    function = Function(file["solution"])
    certificate = file["certificate"]
    points = [file[f"points/{n}"] for n in range(len(optional(file, "points", ())))]
    eigenvalues = [Eigenvalue(lower, value, upper, bool(proven))
                   for lower, value, upper, proven in np.asarray(optional(file, "eigen/values", [])).tolist()]
    matrices = [file[f"matrices/{n}"] for n in range(len(optional(file, "matrices", ())))]
    options = attribute_names(file["problem"]) if "problem" in file else []
    rigours = {text(optional(certificate.attrs, "data_error", b"estimated")),
               *(text(optional(file[f"quantities/{n}"].attrs, "data_error", b"estimated"))
                 for n in range(len(file["quantities"])))}
    result = Result(
        function=function,
        status=text(certificate.attrs["status"]),
        error_lower=float(certificate.attrs["error_lower"]),
        error_upper=float(certificate.attrs["error_upper"]),
        integral=_wide(certificate, "integral"),
        energy=_interval(certificate, "energy_"),
        problem={name: text(file["problem"].attrs[name]) for name in options},
        history={name: read_floats(file, f"history/{name}") for name in member_names(file["history"])},
        wavelets=[read_floats(file, f"wavelets/{i}").reshape(-1, 3) for i in range(function.dim)],
        eigenvalues=eigenvalues,
        states=_states(file, function, len(eigenvalues)),
        radii=read_floats(file, "eigen/radii").tolist() if "eigen/radii" in file else [math.inf] * len(eigenvalues),
        points=[Point(np.asarray(g["at"]), float(g.attrs["value"]), float(g.attrs["error"])) for g in points],
        data_error="enclosed" if rigours == {"enclosed"} else "estimated",
        norm_shift=float(optional(certificate.attrs, "norm_shift", 0)),
        assignments=read_assignments(file, len(eigenvalues), function.dim),
        matrices={text(group.attrs["expression"]): read_matrix(group, len(eigenvalues)) for group in matrices},
        norm_weight=text(optional(certificate.attrs, "norm_weight", b"1")),
        proven=bool(optional(certificate.attrs, "proven", 1)),
        _image=image,
        **_quantities(file, text))
    return _with_times(result, file, text) if "times" in file else result


def _require_meaningful(result: Result, file: h5py.File) -> None:
    """As `htwave info` does. Whether the statements are true is for `htwave verify` to say."""
    count = int(optional(file["settings"].attrs, "count", 0))
    if count != len(result.eigenvalues) or count != len(result.radii):
        raise ValueError(f"the file is damaged: /eigen does not hold the {count} eigenvalues and their states")
    if count and not (np.isin(file["eigen/values"][:, 3], (0, 1)).all() and all(radius >= 0 for radius in result.radii)
                      and all(math.isfinite(level.value) for level in result.eigenvalues)):
        raise ValueError("the file is damaged: /eigen has a number without a meaning")
    if bool(result.times) != ("until" in file["settings"].attrs) or not (
            all(0 <= time < math.inf for time in result.times) and (np.diff(result.times) > 0).all()):
        raise ValueError("the file is damaged: /times does not hold increasing times of an evolution")
    ends: list[Any] = [(0, result.error_lower), (result.error_lower, result.error_upper), result.energy,
                       (0, result.norm_shift), (result.integral, result.integral),
                       *result.quantities.values(), *result.deviations.values(),
                       *((level.lower, level.upper) for level in result.eigenvalues),
                       *((point.value, point.value) for point in result.points),
                       *((0, point.error) for point in result.points)]
    for snapshot in result._snapshots:
        ends += [(0, snapshot.error_upper), (0, snapshot.error_estimate), (snapshot.integral, snapshot.integral),
                 *snapshot.quantities.values(), *snapshot.deviations.values()]
    for pair in ends:
        if any(math.isnan(end.mantissa if isinstance(end, Wide) else end) for end in pair) or pair[1] < pair[0]:
            raise ValueError("the file is damaged: a stated value is not a number, or an interval has swapped ends")


def _open_image(image: bytes) -> h5py.File:
    return h5py.File(h5py.h5f.open_file_image(image), "r")


def _open(path: FileName) -> tuple[h5py.File, bytes]:
    """HDF5 gets only the bytes of a sound file, so it neither locks it nor minds who else is reading it."""
    image = read_file(path)
    with suppress(OSError, RuntimeError, ValueError):
        return _open_image(image), image
    # This says what is wrong, or else succeeds because the program itself has the file open for writing.
    file = h5py.File(path, "r")
    file.flush()
    return file, read_file(path)


def from_bytes(image: bytes) -> Result:
    """The result whose file has these bytes."""
    with _open_image(image) as file:
        return _read(file, image)


def load(path: FileName) -> Result:
    """Reads the whole file and closes it, or raises ResultError."""
    try:
        file, image = _open(path)
        with file:
            result = _read(file, image)
            _require_meaningful(result, file)
            return result
    except (OSError, ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise ResultError(f"{os.fspath(path)}: {getattr(error, 'strerror', None) or error}") from error

"""The features that put a --table into a formula. They join the groups of the formulas' options."""

from pathlib import Path

import numpy as np

from . import tables
from .case import Group
from .data_features import DATA_IN_TIME, INITIAL, LOAD, QUANTITY
from .operator_features import CONDUCTIVITY, POTENTIAL, _size, formulas
from .shapes import any_axis, clock, some_axes, unit

KINDS = ("linear", "cubic", "constant", "steps")

KIND = Group(none=9, excludes=["model", "certain evolution"])
for kind in KINDS:
    KIND.tag(f"{kind} tables", gives=["tables allowed"])


def _grid(case, kind, count, lower, upper):
    """Coordinates whose table covers the interval, and often no more."""
    if case.plain():
        shares = {"constant": np.arange(0.5, count) / count, "steps": np.arange(count) / count}.get(
            kind, np.linspace(0, 1, count))
    else:
        shares = np.cumsum([case.number(1, 3) for _ in range(count)])
        shares = (shares - shares[0]) / (shares[-1] - shares[0]) * 1.1 - 0.03
    return np.array([float(f"{x:.12g}") for x in lower + (upper - lower) * shares])


def table(case, arguments, least, most, fixed=()):
    """Adds a table, and returns its call. An argument is an axis, or a text with values in [0, 1].

    The values are between `least` and `most`, which a spline may overshoot by half their distance. `fixed` are the
    coordinates of a first argument k.
    """
    kind, = (kind for kind in KINDS if f"{kind} tables" in case.tags)
    name, problem = f"tab{len(case.options.get('table', [])) + 1}", case.problem
    sizes = (4, 5) if kind == "cubic" else (2, 3, 3) if len(arguments) > 1 else (2, 3, 6)
    counts = [case.pick(*sizes) for _ in arguments]
    is_bare = not fixed and kind != "steps" and case.pick(0, 0, 1)
    texts, grids = ["k"] * bool(fixed), [np.array(fixed, float)] * bool(fixed)
    for argument, count in zip(arguments, counts):
        is_scaled = isinstance(argument, str) or is_bare or case.pick(0, 0, 1)
        texts.append(argument if isinstance(argument, str) else unit(case, argument) if is_scaled else
                     problem.names[argument])
        if is_bare:
            grids.append(np.arange(0.5, count) / count if kind == "constant" else np.linspace(0, 1, count))
        else:
            grids.append(_grid(case, kind, count, *((0, 1) if is_scaled else problem.box[argument])))
    shape, spread = [len(grid) for grid in grids], 0.5 ** (len(arguments) * (kind == "cubic"))
    offsets = np.reshape([case.number(-0.5, 0.5, 0.5, -0.5) for _ in range(np.prod(shape))], shape)
    values = np.round((least + most) / 2 + spread * (most - least) * offsets, 4)
    words = case.pick("", "linear:") if kind == "linear" else f"{kind}:"
    if is_bare and case.pick(0, 1):
        file, words = f"{name}.npy", words + "values:" * (len(shape) > 1)
        np.save(Path(case.folder, file), case.pick(values, np.asfortranarray(values)))
    else:
        file, words = f"{name}.{case.pick('csv', 'txt')}", words + "values:" * is_bare
        case.files[file] = tables.file_text(case, None if is_bare else grids, values)
    case.options["table"] = [*case.options.get("table", []),
                             tables.Table(f"{name}={words}{file}").holding(kind, grids, values)]
    return f"{name}({','.join(texts)})"


def _relations(*needs, gives=(), **others):
    return dict(needs=["tables allowed", *needs], gives=["table", "uncertainty", *gives], **others)


def _in_space(case, least, most):
    return table(case, some_axes(case, case.pick(1, 2)), least, most)


conductivity = formulas(CONDUCTIVITY, "conductivity")
conductivity("conductivity from a profile", 15, **_relations("dense", excludes=["blocks"], gives=["coupled"]))(
    lambda case: case.pick("{}", "exp({}-2)").format(table(case, [any_axis(case)], 1, 3)))


@conductivity("conductivity from a map", 15, **_relations("dense", "2 dimensions", gives=["coupled", "hard"]))
def _map(case):
    if case.tags & {"constant tables", "steps tables"} and case.pick(0, 1):
        return f"10^{table(case, [0, 1], -0.5, 0.5)}"
    return table(case, case.pick([0, 1], [1, 0]), 1, 3)


conductivity("modes from a table", 30, **_relations("dense", "parameters", gives=["coupled"]))(
    lambda case: f"2+series(p*{table(case, [any_axis(case)], -0.5, 0.5, (1, 2, 3, 4))})")
formulas(POTENTIAL, "potential")("potential from a table", 12, **_relations())(
    lambda case: f"{_size(case)}*where(i=={(axis := any_axis(case)) + 1},"
                 f"{table(case, [axis], 0.5, 1.5).replace(f'x{axis + 1}', 'x')},0)")
load = formulas(LOAD, "rhs")
load("load from a table", 25, **_relations())(lambda case: _in_space(case, -1, 2))
load("table of a parameter", 10, **_relations("1 parameter"))(lambda case: table(case, ["(1+p1)/2"], -1, 2))
formulas(DATA_IN_TIME, "rhs")("load from a time series", 5, **_relations())(
    lambda case: f"({case.options.get('rhs', '1')})*{table(case, [clock(case)], 0.5, 2)}")
formulas(INITIAL, "initial")("initial value from a table", 15, **_relations())(lambda case: _in_space(case, 0.5, 2))
QUANTITY.feature("quantity from a table", 3, **_relations(excludes=["eigen"]))(
    lambda case: case.options.update(quantity=[_in_space(case, 0.5, 2)]))

GROUPS = [KIND]

"""The function of a --table as a tree, and its numbers in the forms of files and of Python that the manual accepts."""

import functools
import itertools

import numpy as np
import scipy.interpolate

from . import formula


class Table(str):
    """The text NAME=FILE of the option. It carries the numbers, so the truth does not depend on reading the file."""

    def holding(self, kind, grids, values):
        self.name, self.kind, self.grids, self.values = self.partition("=")[0], kind, grids, values
        self.tree = functools.cache(lambda *arguments: _tree(kind, grids, values, arguments))
        return self

    def python(self, case):
        """The source of its value in the keyword `table`."""
        arrays = ", ".join(f"np.array({array.tolist()})" for array in (*self.grids, self.values))
        return case.pick(repr(self.partition("=")[2]), f"htwave.Table({arrays}, interpolation={self.kind!r})",
                         *[f"({arrays})"] * (self.kind == "linear"))


def _by_cells(x, edges, pieces):
    """An edge belongs to the cell above it."""
    tree = pieces[-1]
    for edge, piece in zip(edges[::-1].tolist(), pieces[-2::-1]):
        tree = formula.make("where", formula.make("<", x, edge), piece, tree)
    return tree


def _spline(kind, grid, values, x):
    """In Horner's form on each cell."""
    if kind == "cubic":
        coefficients = scipy.interpolate.CubicSpline(grid, values, bc_type="not-a-knot").c.T
    else:
        coefficients = np.column_stack([np.diff(values) / np.diff(grid), values[:-1]])
    offsets = [formula.make("-", x, start) for start in grid.tolist()]
    return _by_cells(x, grid[1:-1], [
        functools.reduce(lambda tree, c: formula.make("+", formula.make("*", tree, offset), c), row)
        for offset, row in zip(offsets, coefficients.tolist())])


def _tree(kind, grids, values, arguments):
    if not grids:
        return float(values)
    grid, x = grids[0], arguments[0]
    if kind in ("linear", "cubic") and len(grids) == 1:
        return _spline(kind, grid, values, x)
    rows = [_tree(kind, grids[1:], row, arguments[1:]) for row in values]
    if kind in ("constant", "steps"):
        return _by_cells(x, grid[1:] if kind == "steps" else (grid[1:] + grid[:-1]) / 2, rows)
    return formula.total(formula.make("*", _spline(kind, grid, unit, x), row)
                         for unit, row in zip(np.eye(len(grid)), rows))


def _rows(case, grids, values):
    """The cells of a layout with coordinates."""
    if len(grids) == 2 and case.pick(0, 1):
        if case.pick(0, 1):
            return [["y\\x", *grids[0]], *([y, *row] for y, row in zip(grids[1], values.T))]
        return [["", *grids[1]], *([x, *row] for x, row in zip(grids[0], values))]
    fastest, step = case.random.sample(range(len(grids)), len(grids)), case.pick(1, 1, -1)
    indices = sorted(itertools.product(*map(range, values.shape)), key=lambda index: [index[k] for k in fastest])
    rows = [[*(grid[k] for grid, k in zip(grids, index)), values[index]] for index in indices[::step]]
    header = [*"xyz"[:len(grids)], "value"]
    return case.pick(rows, [header, *rows], [row[::-1] for row in [header, *rows]])


def file_text(case, grids, values):
    """Without grids, the values alone."""
    rows = _rows(case, grids, values) if grids else values.reshape(len(values), -1).tolist()
    separator = case.pick(",", ";", "\t", *[" ", "|"] * (rows[0][0] != ""))
    spell = case.pick("{!r}", "{!r}", "{:.18e}", '"{!r}"').format
    point = case.pick(".", ",") if separator == ";" and len(rows[0]) > 1 else "."
    lines = [separator.join(cell if isinstance(cell, str) else spell(float(cell)).replace(".", point) for cell in row)
             for row in rows]
    if case.pick(0, 0, 1):
        lines.insert(case.random.randrange(1, len(lines) + 1), "")
    lines = case.pick([], [], ["# measured in May"], ["Borehole survey"], ["Borehole survey", ""]) + lines
    return case.pick("\n", "\n", "\r\n").join([*lines, ""])

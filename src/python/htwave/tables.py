"""Functions from arrays of values on a grid, for the keyword `table`."""

from typing import Any

import numpy as np

#: The coordinates of each argument, and the values with the last argument running fastest.
NativeTable = tuple[list[list[float]], list[float]]

_INTERPOLATIONS = ("linear", "constant", "steps", "cubic")
_MOST_VALUES = 250_000  # as in the compiled part, which would see a larger table only once it is copied


def _real_array(value: Any) -> Any:
    if np.ma.is_masked(value):  # type: ignore
        raise ValueError("an entry is masked; say what it stands for with filled()")
    if isinstance(value, (list, tuple)) and len({np.shape(row) for row in value}) > 1:
        raise ValueError("the table is ragged: its rows differ in length")
    array = np.asarray(value)
    if array.dtype.kind not in "iufb":
        raise ValueError(f"a table needs real numbers, not {array.dtype}")
    if array.size > _MOST_VALUES:
        raise ValueError(f"the table has {array.size} values, and the limit is {_MOST_VALUES}")
    return array.astype(float)


class Table:
    """Table(x, values), Table(x, y, values) or Table(x, y, z, values), where values[i, j] belongs to x[i] and y[j].

    Table(values) has an even grid, on which each argument runs from 0 to 1. `interpolation` is "linear", "cubic",
    "constant" on cells around the coordinates, or "steps" from each coordinate to the next. For the last two, the
    coordinates may also be the edges of the cells.
    """

    def __init__(self, *arrays: Any, interpolation: str = "linear") -> None:
        if interpolation not in _INTERPOLATIONS:
            raise ValueError(f"the interpolation must be one of {', '.join(_INTERPOLATIONS)}, not {interpolation!r}")
        if not arrays:
            raise ValueError("a table needs values")
        self.interpolation = interpolation
        *self.coordinates, self.values = map(_real_array, arrays)
        shape = self.values.shape
        if not 1 <= len(shape) <= 3:
            raise ValueError(f"a table has one to three arguments, but the values have the shape {shape}")
        edges = tuple(count + (interpolation in ("constant", "steps")) for count in shape)
        if not self.coordinates:
            self.coordinates = [np.arange(count) / max(count - 1, 1) for count in edges]
        given = [x.shape for x in self.coordinates]
        if given not in ([(count,) for count in shape], [(count,) for count in edges]):
            raise ValueError(f"the values have the shape {shape}, which needs a vector of that length for each axis, "
                             f"but the coordinates have the shapes {', '.join(map(str, given))}")

    def native(self) -> NativeTable:
        """As the compiled part takes it."""
        return [x.tolist() for x in self.coordinates], self.values.ravel().tolist()

    def __repr__(self) -> str:
        return f"<htwave.Table of {' x '.join(map(str, self.values.shape))} values, {self.interpolation}>"

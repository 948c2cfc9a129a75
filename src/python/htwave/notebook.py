"""The table of bounds that a notebook shows for a result. Its ends are rounded outwards, as in the printed report."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from .wide import rounded_text

if TYPE_CHECKING:
    from .result import Result

_ERROR_DIGITS = 3
_VALUE_DIGITS = 13
_MOST_ROWS = 10  # of one kind
_MOST_CHARACTERS = 60  # of a user's formula
_CERTIFIED = "certified"
_ASSUMED = "if no eigenvalue was missed"


class _Row(NamedTuple):
    name: str
    value: str
    standing: str


def _upper(bound: float) -> str:
    return rounded_text(bound, _ERROR_DIGITS, ROUND_CEILING)


def _enclosure(lower: Any, upper: Any, digits: int = _VALUE_DIGITS) -> str:
    return f"[{rounded_text(lower, digits, ROUND_FLOOR)}, {rounded_text(upper, digits, ROUND_CEILING)}]"


def _shortened(formula: str) -> str:
    return formula if len(formula) <= _MOST_CHARACTERS else formula[:_MOST_CHARACTERS] + "..."


def _few(rows: list[_Row], member: str) -> list[_Row]:
    """The first rows and the last. `member` is where a Result has all of them."""
    if len(rows) <= _MOST_ROWS:
        return rows
    return [*rows[:_MOST_ROWS - 2], _Row(f"{len(rows) - _MOST_ROWS + 1} more in .{member}", "", ""), rows[-1]]


def _eigen_rows(result: "Result") -> Iterator[_Row]:
    all_proven = all(level.proven for level in result.eigenvalues)
    yield _Row("relative width", f"at most {_upper(result.error_upper)}", _CERTIFIED if all_proven else _ASSUMED)
    yield from _few([_Row(f"eigenvalue {number}", _enclosure(level.lower, level.upper),
                          "proven" if level.proven else f"upper end proven; lower end {_ASSUMED}")
                     for number, level in enumerate(result.eigenvalues, 1)], "eigenvalues")


def _solution_rows(result: "Result") -> Iterator[_Row]:
    standing = _CERTIFIED if result.proven else _ASSUMED
    if result.times:
        yield from _few([_Row(f"relative L2 error at t = {time:.12g}",
                              f"at most {_upper(result.at(time).error_upper)}", standing)
                         for time in result.times], "times")
        yield _Row("largest relative L2 error", f"about {_upper(result.error_estimate or 0.0)}", "estimated")
    else:
        yield _Row("relative energy error", _enclosure(result.error_lower, result.error_upper, _ERROR_DIGITS), standing)
        yield _Row("energy", _enclosure(*result.energy), standing)
    when = f" at t = {result.times[-1]:.12g}" if result.times else ""
    for member, prefix in (("quantities", "quantity"), ("deviations", "standard deviation of")):
        yield from _few([_Row(f"{prefix} {_shortened(name)}{when}", _enclosure(*interval), standing)
                         for name, interval in getattr(result, member).items()], member)
    yield from _few([_Row(f"u at point {number}", f"{rounded_text(point.value, _VALUE_DIGITS, ROUND_HALF_EVEN)}, "
                          f"with an error of about {_upper(point.error)}", "estimated")
                     for number, point in enumerate(result.points, 1)], "points")


def _remarks(result: "Result") -> Iterator[str]:
    if result.data_error != "enclosed":
        yield "The error of the data is estimated, not enclosed, and these bounds rest on that estimate."
    if result.norm_shift > 0:
        yield f"Errors are in the energy norm of the operator plus {result.norm_shift}."
    if result.norm_weight != "1":
        yield f"The norm has the weight {_shortened(result.norm_weight)}."


def bounds_table(result: "Result") -> str:
    """HTML. Every text is escaped, since a result file may come from anyone."""
    def cell(text: str, span: int = 1) -> str:
        return f'<td colspan="{span}" style="text-align: left">{escape(text)}</td>'

    parameters = result.function.parameters
    title = f"htwave result: {result.status}, dimension {result.function.dim - parameters}"
    if parameters:
        title += f", {parameters} random parameter{'s' if parameters > 1 else ''}"
    rows = ["".join(map(cell, row)) for row in (_eigen_rows if result.eigenvalues else _solution_rows)(result)]
    rows += [cell(remark, len(_Row._fields)) for remark in _remarks(result)]
    return "\n".join(["<table>", f"<caption>{escape(title)}</caption>", *(f"<tr>{row}</tr>" for row in rows),
                      "</table>"])

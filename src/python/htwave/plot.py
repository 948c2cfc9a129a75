"""Pictures of a result. Each function draws on `axes`, by default those of a new figure, and returns them."""

import io
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, Context
from typing import Any, Optional

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from .result import Result
from .spectra import Transition, transitions
from .surrogate import Seed, Surrogate

__all__ = ["convergence", "density", "overview", "quantities", "ranks", "slice", "sobol", "spectrum", "wavelets"]

#: Shares of a spectrum's range: closer levels make one stick, and closer sticks do not both get a label.
_STICK_WIDTH, _LABEL_WIDTH = 1e-3, 0.022
_FAINTEST_LABELLED = 1e-6  # of the strongest stick; an intensity below it is mostly the error of the states
_DENSITY_BINS, _DENSITY_TAIL = 80, 1e-3  # the share of the samples on each side that the picture leaves out


class _NotebookFigure(Figure):  # type: ignore
    """A notebook learns how to show figures only once pyplot has made one, so this one shows itself."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def _prepare(axes: Optional[Axes], title: str, x: str, y: str) -> Axes:
    if axes is None:
        axes = pyplot.figure(layout="constrained").add_subplot()
    axes.set(title=title, xlabel=x, ylabel=y)
    return axes


def _name(coordinate: int) -> str:
    return f"$x_{{{coordinate + 1}}}$"


def _at(result: Result, time: Optional[float]) -> Result:
    return result if time is None else result.at(time)


def _when(result: Result) -> str:
    return f" at t = {result.times[-1]:g}" if result.times else ""


def _passes(result: Result, axes: Optional[Axes]) -> Axes:
    axes = _prepare(axes, "Errors over time", "$t$", "relative error in $L_2$")
    history = result.history
    for number in np.unique(history["outer"]):
        rows = history["outer"] == number
        upper, estimate = (np.ma.masked_less_equal(history[name][rows], 0)  # type: ignore
                           for name in ("error_upper", "estimate"))
        line, = axes.plot(history["time"][rows], upper, ".-", label=f"pass {number:.0f}: bound")
        axes.plot(history["time"][rows], estimate, "--", color=line.get_color(), label=f"pass {number:.0f}: estimate")
    if (history["error_upper"] > 0).any():
        axes.set_yscale("log")
        axes.legend()
    return axes


def convergence(result: Result, axes: Optional[Axes] = None) -> Axes:
    """The certified enclosure of the error, and the residual, by iteration.

    For an evolution, the bound and the estimate over time, for each of its passes.
    """
    if result.times:
        return _passes(result, axes)
    measure = "relative width of the intervals" if result.eigenvalues else "relative error in the energy norm"
    axes = _prepare(axes, "Convergence", "iteration", measure)
    iteration = result.history["iteration"]
    lower, upper, residual = (np.ma.masked_less_equal(result.history[name], 0)  # type: ignore
                              for name in ("error_lower", "error_upper", "residual"))
    axes.fill_between(iteration, lower, upper, alpha=0.25, label="certified enclosure")
    axes.plot(iteration, upper, ".-", label="upper bound")
    axes.plot(iteration, residual, ".--", label="predicted" if result.eigenvalues else "residual")
    if upper.count() or residual.count():
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return axes


def quantities(result: Result, expressions: Optional[Iterable[str]] = None, axes: Optional[Axes] = None) -> Axes:
    """The quantities of an evolution, by default all, at its stored times. Bars show their certified intervals.

    The lines between the times are only a guide.
    """
    if not result.times:
        raise ValueError("the result is not one of an evolution, and has no times")
    chosen = [expressions] if isinstance(expressions, str) else list(expressions or result.quantities)
    if not chosen or not set(chosen) <= set(result.quantities):
        raise ValueError(f"the quantities must be among those of the result, which are {list(result.quantities)}")
    axes = _prepare(axes, "Quantities with their intervals", "$t$", "integral of the density times $u$")
    for expression in chosen:
        lower, upper = np.array([[float(end) for end in result.at(time).quantities[expression]]
                                 for time in result.times]).T
        is_bounded = np.isfinite(lower) & np.isfinite(upper)
        lower, upper = np.where(is_bounded, lower, np.nan), np.where(is_bounded, upper, np.nan)
        axes.errorbar(result.times, (lower + upper) / 2, (upper - lower) / 2, fmt=".-", capsize=3, label=expression)
    axes.legend()
    return axes


def sobol(result: Result, quantity: Optional[str] = None, axes: Optional[Axes] = None,
          time: Optional[float] = None) -> Axes:
    """The first-order and total indices of a quantity, by default the only one. Whiskers show certified intervals."""
    result = _at(result, time)
    name = result.quantity_named(quantity)
    if name not in result.sobol:
        raise ValueError(f"'{name}' has no Sobol indices; they need sobol=True, and a density without parameters")
    axes = _prepare(axes, f"Sobol indices of '{name}'" + _when(result), "parameter", "share of the variance")
    for indices, label, offset in zip(result.sobol[name], ("first order", "total"), (-0.2, 0.2)):
        lower, upper = np.array([[float(end) for end in index] for index in indices]).T
        axes.bar(np.arange(1, len(lower) + 1) + offset, (lower + upper) / 2, 0.4, yerr=(upper - lower) / 2, label=label,
                 capsize=2 if len(lower) <= 20 else 0, error_kw={"linewidth": 1})
    axes.set_xlim(0.4, len(lower) + 0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend()
    return axes


def density(surrogate: Surrogate, sensor: Optional[int] = None, axes: Optional[Axes] = None, samples: int = 100_000,
            seed: Seed = 0) -> Axes:
    """The probability density of a surrogate's values, as a histogram of samples with a band of two standard errors.

    `sensor` chooses one of its sensors, from 0; by default each gets a curve.
    """
    count = 0 if surrogate.sensors is None else len(surrogate.sensors)
    if sensor is not None and not 0 <= sensor < count:
        raise ValueError(f"the sensor must be from 0 to {count - 1}" if count else "the surrogate has no sensors")
    columns = surrogate.sample(samples, seed).reshape(int(samples), -1).T
    axes = _prepare(axes, f"Sampled density, {int(samples):,} draws", "$u$" if count else "quantity",
                    "probability density")
    for k in range(len(columns)) if sensor is None else [sensor]:
        label = None if surrogate.sensors is None else ", ".join(f"{x:g}" for x in surrogate.sensors[k])
        lower, upper = np.quantile(columns[k], [_DENSITY_TAIL, 1 - _DENSITY_TAIL])
        if upper - lower <= 1e-12 * np.abs(columns).max():  # all of the probability is at one value
            axes.axvline(lower, color=f"C{k}", label=label)
            continue
        hits, edges = np.histogram(columns[k], _DENSITY_BINS, (lower, upper))
        unit, spread = 1 / (samples * np.diff(edges)), 2 * np.sqrt(hits * (1 - hits / samples))
        axes.stairs(unit * hits, edges, color=f"C{k}", label=label)
        axes.stairs(unit * (hits + spread), edges, baseline=unit * np.maximum(hits - spread, 0), fill=True,
                    color=f"C{k}", alpha=0.25)
    axes.set_ylim(bottom=0)
    if count:
        axes.legend(title="sensor at")
    return axes


def ranks(result: Result, axes: Optional[Axes] = None, time: Optional[float] = None) -> Axes:
    """The dimension tree: each node is a bar over its leaves, coloured by its rank."""
    result = _at(result, time)
    axes = _prepare(axes, "Ranks over the dimension tree" + _when(result), "coordinate", "depth")
    function = result.function
    order = function.preorder()
    inner = [node for node in order if function.children[node, 0] >= 0]
    width, left, depth = (np.full(len(order), start) for start in (1.0, 0.5, 0.0))
    for node in reversed(inner):
        width[node] = width[function.children[node]].sum()
    for node in inner:
        first, second = function.children[node]
        left[[first, second]] = left[node], left[node] + width[first]
        depth[[first, second]] = depth[node] + 1
    corners = np.stack([left[:, None] + width[:, None] * [0, 1, 1, 0], depth[:, None] + [-0.5, -0.5, 0.5, 0.5]], axis=2)
    top = max(2, function.ranks.max())
    bars = PolyCollection(corners, array=function.ranks, clim=(0, top), cmap="Blues", edgecolors="white",
                          linewidths=1 if function.dim <= 64 else 0)
    axes.add_collection(bars)
    if depth.max() < 20:
        for node in order:
            if width[node] >= function.dim / 20:
                axes.text(left[node] + width[node] / 2, depth[node], function.ranks[node], ha="center", va="center",
                          fontsize="small", color="white" if function.ranks[node] > 0.6 * top else "black")
    axes.set(xlim=(0.5, function.dim + 0.5), ylim=(depth.max() + 0.5, -0.5))
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.figure.colorbar(bars, ax=axes, label="rank", ticks=MaxNLocator(integer=True))
    return axes


def wavelets(result: Result, coordinate: int = 0, axes: Optional[Axes] = None) -> Axes:
    """The active wavelets of one coordinate by position and level, coloured by weight. Level -1 is the coarsest."""
    if not 0 <= coordinate < result.function.dim:
        raise ValueError(f"the coordinate must be from 0 to {result.function.dim - 1}")
    if not result.wavelets:
        raise ValueError("an evolution stores its basis functions for its last time only")
    axes = _prepare(axes, f"Active wavelets in {_name(coordinate)}", _name(coordinate), "level")
    rows = result.wavelets[coordinate]
    if (positive := rows[rows[:, 2] > 0, 2]).size:
        level, position, weight = rows[np.argsort(rows[:, 2])].T  # the heaviest of a place is drawn last
        dots = axes.scatter(position, level, c=np.maximum(weight, positive.min()), norm=LogNorm(), s=28)
        axes.figure.colorbar(dots, ax=axes, label="weight")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return axes


def slice(result: Result, coordinates: Optional[Sequence[int]] = None, at: Optional[ArrayLike] = None,
          axes: Optional[Axes] = None, state: int = 0, time: Optional[float] = None) -> Axes:
    """The function in one or two coordinates, by default the first, through `at`, by default the box's centre.

    `state` chooses among eigenfunctions, from 0, and `time` among the stored times of an evolution.
    """
    result = _at(result, time)
    functions = result.states or [result.function]
    if not 0 <= state < len(functions):
        raise ValueError(f"the state must be from 0 to {len(functions) - 1}")
    if coordinates is None:
        coordinates = range(min(2, result.function.dim))
    if len(coordinates) > 2:
        raise ValueError("a slice is drawn in one or two coordinates")
    grids, values = functions[state].slice(coordinates, at, points=201)
    title = ("Slice through the centre" if at is None else "Slice") + _when(result)
    if len(coordinates) == 1:
        axes = _prepare(axes, title, _name(coordinates[0]), "$u$")
        axes.plot(grids[0], values)
        return axes
    axes = _prepare(axes, title, _name(coordinates[0]), _name(coordinates[1]))
    # Rounding errors around zero, as on a Dirichlet face, would get a contour of their own.
    values[np.abs(values) < 1e-12 * np.abs(values).max()] = 0
    axes.figure.colorbar(axes.contourf(*grids, values.T, levels=14, cmap="magma"), ax=axes, label="$u$")
    return axes


def _coinciding(lines: Sequence[Transition], distance: float) -> list[list[Transition]]:
    """Only the sum of the intensities of a multiple level does not depend on the choice of its states."""
    groups: list[list[Transition]] = []
    for line in sorted(lines, key=lambda line: line.value):
        if not groups or line.value - groups[-1][0].value > distance:
            groups.append([])
        groups[-1].append(line)
    return groups


def spectrum(result: Result, dipoles: Optional[Iterable[Any]] = None, axes: Optional[Axes] = None, labels: int = 20,
             log: bool = False) -> Axes:
    """A stick for each level above the ground state. The `labels` highest show their assignments, where there is room.

    The heights are the intensities of htwave.transitions(result, dipoles), or without dipoles the numbers of states.
    """
    lines = transitions(result, dipoles)
    if not lines:
        raise ValueError("a spectrum needs at least two levels; see count")
    has_dipoles = lines[0].intensity is not None
    reach = max(line.value for line in lines)
    groups = _coinciding(lines, _STICK_WIDTH * reach)
    places = [group[0].value for group in groups]
    heights = [sum(line.intensity or 0 for line in group) if has_dipoles else len(group) for group in groups]
    axes = _prepare(axes, "Spectrum", "level above the ground state", "intensity" if has_dipoles else "states")
    top = max(heights) or 1
    bottom = _FAINTEST_LABELLED * top if log else 0
    axes.vlines(places, bottom, np.maximum(heights, bottom))
    axes.plot(places, [0.01] * len(places), "|", color="grey", transform=axes.get_xaxis_transform())  # dark ones too
    axes.set(yscale="log" if log else "linear", ylim=(bottom, top * (20 if log else 1.25)))
    labelled: list[float] = []
    for k in sorted(range(len(groups)), key=lambda k: -heights[k]):
        if len(labelled) < labels and heights[k] > _FAINTEST_LABELLED * top and all(
                abs(places[k] - other) > _LABEL_WIDTH * (reach - places[0]) for other in labelled):
            labelled.append(places[k])
            axes.annotate(max(groups[k], key=lambda line: line.intensity or 0).label, (places[k], heights[k]),
                          xytext=(0, 4), textcoords="offset points", rotation=90, ha="center", va="bottom",
                          fontsize="small")
    return axes


def overview(result: Result, time: Optional[float] = None) -> Figure:
    """Four pictures in one figure, which needs no display: call its savefig, or end a notebook's cell with it.

    An evolution shows its ranks and its slice at `time`, and in place of the wavelets its quantities, if it has any.
    """
    shown = _at(result, time)
    with pyplot.rc_context({"figure.constrained_layout.wspace": 0.06, "figure.constrained_layout.hspace": 0.05}):
        figure = _NotebookFigure(figsize=(10, 7), layout="constrained")
    third = quantities if result.times and result.quantities else wavelets
    for draw, drawn, axes in zip((convergence, ranks, third, slice), (result, shown, result, shown),
                                 figure.subplots(2, 2).flat):
        draw(drawn, axes=axes)  # type: ignore
    bound = float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(result.error_upper)))
    claim = f"relative {'L2' if result.times else 'energy'} error certified to be at most {bound:.1e}"
    if not result.proven:
        claim += ", if no eigenvalue was missed"
    if result.eigenvalues:
        proviso = "" if all(level.proven for level in result.eigenvalues) else ", if none was missed"
        claim = f"lowest eigenvalue {result.eigenvalues[0].value:.10g} to a relative {bound:.1e}{proviso}"
    figure.suptitle(f"d = {result.function.dim}, {claim}")
    return figure

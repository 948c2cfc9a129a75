#!/usr/bin/python3
"""Repeats the numerical experiments in section 7 of Bachmayr and Dahmen's paper, and draws them."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from runs import ROOT, Run, exponent, parser, print_table, solve

DIMENSIONS = {"poisson": (2, 4, 8, 16, 32, 64), "tridiagonal": (2, 3, 4)}
OPTIONS = {"poisson": "", "tridiagonal": "--diffusion=tridiag:2,-1"}
PRESETS = ("paper", "practical")
PAPER_TOLERANCE = 1e-2


@dataclass
class Experiment:
    problem: str
    dim: int
    preset: str
    run: Run

    @property
    def errors(self) -> list[float]:
        """The paper's a posteriori bound, or the certificate, relative to the first."""
        values = self.run.column("estimate")
        return [value / values[0] for value in values]

    def records(self, name: str) -> tuple[Any, Any]:
        """The errors and a column of the history, for the iterations that beat all earlier ones."""
        errors = np.array(self.errors)
        best = errors == np.minimum.accumulate(errors)
        return errors[best], np.array(self.run.column(name))[best]

    def operations_at(self, reduction: float) -> float | None:
        """Interpolated between the records, in logarithms."""
        errors, flops = self.records("flops")
        if errors[-1] > reduction:
            return None
        return float(np.exp(np.interp(-np.log(reduction), -np.log(errors), np.log(flops))))


def run_all(build: Path, minutes: float, tolerance: float, largest: int) -> list[Experiment]:
    """The paper preset's runs share the time; what an easy one leaves goes to the others."""
    cases = sorted((dim, problem) for problem, dims in DIMENSIONS.items() for dim in dims if dim <= largest)
    deadline = time.monotonic() + 60 * minutes
    experiments = []
    for done, (dim, problem) in enumerate(cases):
        seconds = max(1, round((deadline - time.monotonic()) / (len(cases) - done)))
        options = f"--dim={dim} {OPTIONS[problem]} --tree=linear --preset=paper --tol={PAPER_TOLERANCE}"
        experiments.append(Experiment(problem, dim, "paper", solve(build, f"{options} --max-walltime={seconds}")))
    for dim, problem in cases:
        options = f"--dim={dim} {OPTIONS[problem]} --tree=linear --tol={tolerance} --max-walltime=120"
        experiments.append(Experiment(problem, dim, "practical", solve(build, options)))
    return [experiment for experiment in experiments if len(experiment.run.history) > 1]


def draw_row(axes: Any, experiment: Experiment) -> None:
    run = experiment.run
    colour = f"C{DIMENSIONS[experiment.problem].index(experiment.dim)}"
    line = {"color": colour, "linewidth": 1.2}
    axes[0].semilogy(run.column("iteration"), run.column("estimate"), label=f"d = {experiment.dim}", **line)
    axes[0].semilogy(run.column("iteration"), run.column("residual"), ".", color=colour, markersize=3)
    for axis, name in zip(axes[1:], ("max_rank", "max_intermediate_rank", "flops")):
        axis.semilogx(*experiment.records(name), **line)


def draw(experiments: list[Experiment], problem: str, path: Path) -> None:
    figure = Figure(figsize=(13, 6), layout="constrained")
    titles = ("bound (line), residual (dots)", "rank of the iterate", "largest intermediate rank",
              "operations")
    for axes, preset in zip(figure.subplots(2, 4), PRESETS):
        for experiment in experiments:
            if (experiment.problem, experiment.preset) == (problem, preset):
                draw_row(axes, experiment)
        for column, (axis, title) in enumerate(zip(axes, titles)):
            axis.set(title=title, xlabel="error reduction" if column else "iteration")
            axis.grid(alpha=0.3)
            if column:
                axis.invert_xaxis()
        axes[0].set_ylabel(f"{preset} preset")
        axes[3].set_yscale("log")
    axes[2].legend(*axes[0].get_legend_handles_labels(), loc="upper left", fontsize="small")
    figure.savefig(path, dpi=75)


def run_rows(experiments: list[Experiment]) -> Iterator[list[object]]:
    for experiment in sorted(experiments, key=lambda e: (e.preset, e.problem, e.dim)):
        run = experiment.run
        (errors, ranks), (_, flops) = experiment.records("max_rank"), experiment.records("flops")
        late = errors < 0.3  # the first steps are not asymptotic
        fitted = late.sum() > 2
        yield [experiment.preset, experiment.problem, experiment.dim, run["iterations"], f"{run['seconds']:.0f}",
               f"{errors[-1]:.1e}", f"{run['error_upper']:.1e}", f"{max(ranks):.0f}", run["max_intermediate_rank"],
               f"{np.polyfit(-np.log10(errors[late]), ranks[late], 1)[0]:.1f}" if fitted else "-",
               f"{exponent(list(1 / errors[late]), flops[late]):.1f}" if fitted else "-"]


def dimension_rows(experiments: list[Experiment]) -> Iterator[list[object]]:
    for preset in PRESETS:
        for problem in DIMENSIONS:
            for reduction in (1e-1, 1e-2):
                costs = {e.dim: cost for e in experiments if (e.preset, e.problem) == (preset, problem)
                         and (cost := e.operations_at(reduction))}
                if len(costs) > 1:
                    yield [preset, problem, f"{reduction:.0e}", f"{min(costs)} to {max(costs)}",
                           *(f"{exponent(list(costs)[first:], list(costs.values())[first:]):.1f}" for first in (0, -2))]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--minutes", type=float, default=30, help="for all runs with the paper preset")
    options.add_argument("--tol", type=float, default=3e-3, help="of the runs with the practical preset")
    options.add_argument("--largest-dim", type=int, default=64)
    options.add_argument("--images", type=Path, default=ROOT / "docs/images", help="the folder for the plots")
    given = options.parse_args()
    experiments = run_all(given.build, given.minutes, given.tol, given.largest_dim)
    for problem in DIMENSIONS:
        draw(experiments, problem, given.images / f"{problem}.png")
    print_table("Runs", ["preset", "problem", "d", "iterations", "seconds", "reduction", "certified", "rank",
                         "intermediate rank", "ranks per digit", "p in cost ~ reduction^-p"], run_rows(experiments))
    print_table("Cost against dimension", ["preset", "problem", "reduction", "d", "q in cost ~ d^q",
                                           "q of the last two"], dimension_rows(experiments))


if __name__ == "__main__":
    main()

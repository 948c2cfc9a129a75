#!/usr/bin/python3
"""Repeats the numerical experiments in section 7 of Bachmayr and Dahmen's paper, and draws them."""

from __future__ import annotations

import math
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from runs import FILES, MPI_ENVIRONMENT, ROOT, Run, exponent, parser, print_table, read_run

DIMENSIONS = {"poisson": (2, 4, 8, 16, 32, 64), "tridiagonal": (2, 3, 4)}
OPTIONS = {"poisson": "", "tridiagonal": "--diffusion=tridiag:2,-1"}
PRESETS = ("paper", "practical")
POLL_SECONDS = 0.05


@dataclass
class Experiment:
    problem: str
    dim: int
    preset: str
    run: Run
    seconds: float  #: of the processor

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


def processor_seconds(pid: int) -> float:
    """Of a process that has not been waited for."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def solve_within(build: Path, options: str, limit: float) -> tuple[Run, float]:
    """A run on one thread, and its processor seconds. It is told to stop at `limit` of them, whatever the load."""
    command = [str((build / "htwave").resolve()), "solve", *options.split(), *FILES]
    environment = MPI_ENVIRONMENT | os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        with subprocess.Popen(command, env=environment, cwd=folder, stdout=output, stderr=output) as process:
            while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                if processor_seconds(process.pid) >= limit:
                    os.kill(process.pid, signal.SIGUSR1)
                    limit = math.inf
                time.sleep(POLL_SECONDS)
            seconds = processor_seconds(process.pid)
        if process.returncode not in (0, 3):
            output.seek(0)
            raise SystemExit(f"{' '.join(command)} ended with {process.returncode}:\n{output.read()}")
        return read_run(Path(folder)), seconds


def run_all(build: Path, minutes: float, tolerance: float, largest: int) -> list[Experiment]:
    cases = sorted((dim, problem) for problem, dims in DIMENSIONS.items() for dim in dims if dim <= largest)
    experiments = []
    for preset in PRESETS:
        limit = max(60 * minutes, 1) if preset == "paper" else math.inf
        for dim, problem in cases:
            options = f"--dim={dim} {OPTIONS[problem]} --tree=linear --preset={preset} --tol={tolerance}"
            experiments.append(Experiment(problem, dim, preset, *solve_within(build, options, limit)))
    return [experiment for experiment in experiments if len(experiment.run.history) > 1]


def draw_row(axes: Any, experiment: Experiment) -> None:
    run = experiment.run
    colour = f"C{DIMENSIONS[experiment.problem].index(experiment.dim)}"
    line = {"color": colour, "linewidth": 1.2}
    axes[0].semilogy(run.column("iteration"), run.column("estimate"), label=f"d = {experiment.dim}", **line)
    axes[0].semilogy(run.column("iteration"), run.column("residual"), ".", color=colour, markersize=3)
    if experiment.preset == "paper":
        axes[0].semilogy(run.column("iteration"), np.minimum.accumulate(run.column("error_upper")), "--", **line)
    for axis, name in zip(axes[1:], ("max_rank", "max_intermediate_rank", "flops")):
        axis.semilogx(*experiment.records(name), **line)


def draw(experiments: list[Experiment], problem: str, path: Path) -> None:
    figure = Figure(figsize=(13, 6), layout="constrained")
    titles = ("bound (line), residual (dots)", "rank of the iterate", "largest intermediate rank", "operations")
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
        yield [experiment.preset, experiment.problem, experiment.dim, run["iterations"],
               f"{experiment.seconds:.0f}" if experiment.seconds >= 1 else "<1",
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
    options.add_argument("--minutes", type=float, default=2, help="of the processor, for each run of the paper preset")
    options.add_argument("--tol", type=float, default=3e-3, help="of all runs")
    options.add_argument("--largest-dim", type=int, default=64)
    options.add_argument("--images", type=Path, default=ROOT / "docs/images", help="the folder for the plots")
    given = options.parse_args()
    experiments = run_all(given.build, given.minutes, given.tol, given.largest_dim)
    for problem in DIMENSIONS:
        draw(experiments, problem, given.images / f"{problem}.png")
    print_table("Runs", ["preset", "problem", "d", "iterations", "processor seconds", "reduction", "certified",
                         "rank", "intermediate rank", "ranks per digit", "p in cost ~ reduction^-p"],
                run_rows(experiments))
    print_table("Cost against dimension", ["preset", "problem", "reduction", "d", "q in cost ~ d^q",
                                           "q of the last two"], dimension_rows(experiments))


if __name__ == "__main__":
    main()

"""Timed runs on this machine, scaled to a standard one."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from runs import MPI_ENVIRONMENT, Run, launch, solve

STANDARD_DGEMM = 40e9
WIDE_BLAS_CORES = ("SkylakeX", "Cooperlake", "SapphireRapids")  # those of OpenBLAS that use AVX-512
MOST_REPEATS, REPEAT_SECONDS = 5, 4

Row = Sequence[object]


@dataclass
class Machine:
    build: Path
    eigenproblems: Sequence[str] = ()  #: the options of further rows, each with a problem file

    def kernels(self, processes: int, ranks: Sequence[int] = ()) -> Any:
        return json.loads(launch(self.build / "htwave-kernels", [str(rank) for rank in ranks], processes))

    @cached_property
    def dgemm(self) -> float:
        """Flops a second on one core."""
        return float(self.kernels(1)["dgemm"])

    def match_vectors(self) -> None:
        """From now on, htwave's own kernels use no wider vectors than the dgemm that scales their times."""
        if self.kernels(1)["blas_core"] not in WIDE_BLAS_CORES:
            os.environ["HTWAVE_NO_AVX512"] = "1"

    def run(self, options: str, processes: int = 1, command: str = "solve") -> Run:
        """It must converge, unless its time is limited."""
        run = solve(self.build, options, processes, command)
        if run["status"] != "converged" and "--max-walltime" not in options:
            raise SystemExit(f"{command} {options} ended with {run['status']}")
        return run

    def fastest(self, options: str, processes: int = 1, command: str = "solve") -> Run:
        """Short runs are repeated."""
        runs: list[Run] = []
        while len(runs) < MOST_REPEATS and sum(run["seconds"] for run in runs) < REPEAT_SECONDS:
            runs.append(self.run(options, processes, command))
        return min(runs, key=lambda run: run["seconds"])

    def script(self, name: str, *arguments: object) -> Any:
        """The JSON that a script in this folder prints. It gets the build's module, and one thread."""
        own = {"PYTHONPATH": str(self.build / "python"), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-B", str(Path(__file__).with_name(name)), *map(str, arguments)]
        return json.loads(subprocess.check_output(command, env=MPI_ENVIRONMENT | os.environ | own))

    def scaled(self, seconds: float) -> str:
        """The time on the standard machine, to two digits or to the second."""
        standard = seconds * self.dgemm / STANDARD_DGEMM
        return f"{standard:.0f}" if standard >= 9.95 else f"{standard:#.2g}"


def megabytes(run: Run) -> str:
    return f"{max(run['peak_memory_bytes_per_process']) / 1e6:.0f}"

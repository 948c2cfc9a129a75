"""Runs `htwave` for the benchmark and the experiments, and formats what they find."""

from __future__ import annotations

import argparse
import csv
import json
import os
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
FILES = ["--summary=u.json", "--history=u.csv", "--quiet"]
MPI_ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_pml": "ob1",  # on one node; looking for a network would add 0.2 s to each run
    "OMPI_MCA_btl": "self,vader",
}
#: For more processes than cores. Otherwise mpirun binds each to a core, as it does by default.
OVERSUBSCRIBED = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # Open MPI 5's names for the two above
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}
MOST_BOUND_PROCESSES = 2


@dataclass
class Run:
    summary: dict[str, Any]
    history: list[dict[str, float]]
    file_bytes: dict[str, int]  #: of all that it wrote, by name

    def __getitem__(self, key: str) -> Any:
        return self.summary[key]

    def column(self, name: str) -> list[float]:
        return [row[name] for row in self.history]


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--build", type=Path, default=ROOT / "build", help="the build folder")
    return result


def launch(program: Path, options: Sequence[str], processes: int, folder: str | None = None) -> str:
    """The program's output. Exit code 3, for a limit, counts as a result."""
    command = ["mpirun", "-np", str(processes), str(program.resolve()), *options]
    placement = OVERSUBSCRIBED if processes > MOST_BOUND_PROCESSES else {}
    done = subprocess.run(command, env=MPI_ENVIRONMENT | placement | os.environ,
                          cwd=folder, capture_output=True, text=True)
    if done.returncode not in (0, 3):
        raise SystemExit(f"{' '.join(command)} ended with {done.returncode}:\n{done.stderr}")
    return done.stdout


def read_run(folder: Path) -> Run:
    """Of a run with the options FILES."""
    with open(folder / "u.csv", newline="") as file:
        history = [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]
    sizes = {path.name: path.stat().st_size for path in folder.iterdir()}
    return Run(json.loads((folder / "u.json").read_text()), history, sizes)


def solve(build: Path, options: str, processes: int = 1, command: str = "solve") -> Run:
    with tempfile.TemporaryDirectory() as folder:
        launch(build / "htwave", [command, *options.split(), *FILES], processes, folder)
        return read_run(Path(folder))


def exponent(x: Sequence[float], y: Sequence[float]) -> float:
    """The p of the least-squares fit of y = c x^p, in logarithms."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, a row as soon as it is known."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(str(cell) for cell in row)} |", flush=True)

"""Runs under a limit on the address space, and diffusion matrices that strain --max-memory."""

import json
import os
import subprocess
import sys

import pytest

from runs import assert_meets_bound, message

MB = 1 << 20
# OpenBLAS then starts a thread for each processor, as it does for users.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}


@pytest.fixture(scope="module")
def surplus(module_htwave):
    """By kind of limit, what the libraries take before main() beyond Debian 12's, for which the limits are chosen.

    A later OpenBLAS maps a buffer of its own as it is loaded.
    """
    with type(module_htwave)(module_htwave.folder, "/usr/bin/prlimit") as prlimit:
        def starts(limit):
            return prlimit(limit, module_htwave.program, "--version", env=ENVIRONMENT, expect=None).returncode == 0

        return {kind: next(more for more in range(0, 300 * MB, 10 * MB) if starts(f"--{kind}={debian + more}"))
                for kind, debian in [("as", 90 * MB), ("data", 10 * MB)]}


@pytest.fixture
def limited(htwave, tmp_path, surplus):
    """Runs the command with a limit in bytes, of the kind as or data, on each process but not on the launcher."""
    with type(htwave)(tmp_path, "/usr/bin/prlimit") as prlimit:
        yield lambda kind, size, *arguments, **options: prlimit(f"--{kind}={size + surplus[kind]}", htwave.program,
                                                                *arguments, env=ENVIRONMENT, **options)


@pytest.mark.parametrize("np", [None, 2])
@pytest.mark.parametrize("kind", ["as", "data"])
def test_any_limit_gives_a_result_or_one_message(limited, tmp_path, kind, np):
    codes = []
    for size in [150, 200, 250, 300, 350, 400, 800]:
        run = limited(kind, size * 10**6, "solve", "--dim", 2, "--summary", "u.json", np=np, expect=None)
        codes.append(run.returncode)
        if run.returncode == 0:
            assert_meets_bound(json.loads((tmp_path / "u.json").read_text()), 1e-2)
        else:
            assert run.returncode == 3 and message(run), run.stderr
    assert (codes[0], codes[-1]) == (3, 0)


def test_threads_without_room_are_refused(limited):
    assert "--threads 8" in message(limited("as", 600 * MB, "solve", "--dim", 2, "--threads", 8, expect=3))
    limited("as", 900 * MB, "solve", "--dim", 2, "--threads", 2)


def test_commands_without_mpi_end_too(htwave, limited):
    htwave.solve("--dim", 2)
    limited("as", 150 * MB, "info", "u.h5")
    assert "BLAS" in message(limited("as", 150 * MB, "eval", "u.h5", "--at", "0.5,0.5", expect=3))


@pytest.mark.parametrize("np", [None, 2])
def test_the_limit_counts_as_max_memory(limited, tmp_path, np):
    run = limited("data", 240 * MB, "solve", "--dim", 8, "--tol", 1e-10, "--summary", "u.json", np=np, expect=3)
    summary = json.loads((tmp_path / "u.json").read_text())
    assert summary["status"] == "max_memory" and summary["iterations"] > 0 and "--max-memory" in message(run)
    assert_meets_bound(summary)


# Memory runs out on the processes in $VICTIMS, at a place where the others wait and nothing is agreed on.
UNAGREED_FAILURE = """
#include <mpi.h>
#include <cstdlib>
#include <cstring>
#include <new>
int MPI_Comm_split_type(MPI_Comm parent, int type, int key, MPI_Info info, MPI_Comm* result) {
  if (std::strstr(std::getenv("VICTIMS"), std::getenv("OMPI_COMM_WORLD_RANK"))) throw std::bad_alloc();
  return PMPI_Comm_split_type(parent, type, key, info, result);
}
"""


def test_failure_between_agreements_ends_all_with_one_message(htwave, tmp_path):
    subprocess.run(["mpicxx", "-shared", "-fPIC", "-DOMPI_SKIP_MPICXX", "-o", tmp_path / "fail.so", "-xc++", "-"],
                   input=UNAGREED_FAILURE, text=True, check=True)
    with type(htwave)(tmp_path, "/usr/bin/env") as env:
        for victims in ["0", "1,2", "0,1,2"]:
            run = env(f"LD_PRELOAD={tmp_path}/fail.so", f"VICTIMS={victims}", htwave.program, "solve", "--dim", 2,
                      np=3, expect=3)
            assert message(run) == "htwave: the system has no more memory"


def write_equal_correlations(path, dim):
    path.write_text("".join("1e-4 " * i + "1 " + "1e-4 " * (dim - 1 - i) + "\n" for i in range(dim)))


def test_dense_matrix_is_refused_before_it_takes_the_memory(htwave, tmp_path):
    write_equal_correlations(tmp_path / "a.txt", 2048)
    arguments = ["solve", "--dim", 2048, "--diffusion", "file:a.txt", "--max-memory"]
    assert "needs at least 256 MB" in message(htwave(*arguments, "200M", np=2, expect=3))
    assert "--diffusion" in message(htwave(*arguments, "100M", np=2, expect=3))
    # A child's peak starts from its parent's, so a small parent stands between.
    with type(htwave)(tmp_path, sys.executable) as python:
        peak = python("-c", "import resource, subprocess, sys; subprocess.run(sys.argv[1:]); "
                      "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)", htwave.program, *arguments,
                      "100M")
    assert 1024 * int(peak.stdout) < 100 * MB and not (tmp_path / "u.h5").exists()


def test_only_one_process_finds_the_eigenvalues_of_a_dense_matrix(htwave, tmp_path):
    dim = 1024
    write_equal_correlations(tmp_path / "a.txt", dim)
    summary = htwave.solve("--dim", dim, "--diffusion", "file:a.txt", "--rhs", 0, "--max-memory", "120M", np=2)
    first, second = summary["flops_per_process"]
    assert first - second == pytest.approx(4 / 3 * dim**3, rel=0.05)
    assert max(summary["peak_memory_bytes_per_process"]) < 120 * MB

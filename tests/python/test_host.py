"""The module beside the rest of a program: its threads, its children, its exits and its other libraries."""

import ast
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import htwave as hw
import numpy as np
import pytest
from conftest import BUILD_DIR, MPIEXEC, Htwave

POISSON = 3.514425373878843e-2  # the energy of -Laplace u = 1 on the unit square, from its sine series


@pytest.fixture
def python(tmp_path):
    """Runs a script. A job that hangs fails by the timeout."""
    with Htwave(tmp_path, sys.executable) as runner:
        def run(script, variables=None, **options):
            (tmp_path / "job.py").write_text(script)
            environment = {**os.environ, "PYTHONPATH": str(BUILD_DIR / "python"), **(variables or {})}
            return runner("job.py", env={name: value for name, value in environment.items() if value is not None},
                          timeout=90, **options)

        yield run


def test_children_get_the_environment_that_the_program_had(python):
    done = python(f"""import htwave, subprocess
def environment():
    return set(subprocess.check_output(["env"]).splitlines())
before = environment()
htwave.solve(dim=2, quiet=True)
assert environment() == before, environment() ^ before
subprocess.run(["mkdir", "child"])
subprocess.run(["env", "OMPI_MCA_orte_tmpdir_base=child", {MPIEXEC!r}, "-np", "2", {str(BUILD_DIR / "htwave")!r},
                "solve", "--dim=2"], check=True)
""", dict(OMPI_MCA_pml=None, OMPI_MCA_ess_singleton_isolated=None))
    assert "converged" in done.stdout


def test_a_pool_shares_one_solver_and_makes_others():
    solver = hw.Solver(dim=2, weight=np.ones_like, quiet=True)

    def energy(k):
        load = dict(rhs=lambda x, y: np.full_like(x, k))
        return (solver.solve(**load) if k % 3 else hw.Solver(dim=2, quiet=True).solve(**load)).energy

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            energies = list(pool.map(energy, range(1, 13)))
    finally:
        sys.setswitchinterval(interval)
    assert all(lower <= k * k * POISSON <= upper for k, (lower, upper) in enumerate(energies, 1))


def test_other_threads_run_during_a_solve(tmp_path):
    """The solve reads its problem from a pipe, which only another thread can fill."""
    os.mkfifo(pipe := tmp_path / "problem.ini")
    writer = threading.Timer(0.3, pipe.write_text, ["dim = 2"])
    writer.start()
    assert hw.solve(pipe, quiet=True).status == "converged"
    writer.join()


def test_a_callable_may_solve_but_not_with_its_own_solver():
    inner = []
    solver = hw.Solver(dim=2, quiet=True)

    def load(x, y):
        inner[:] = inner or [hw.solve(dim=2, quiet=True)]
        return 1

    for u in solver.solve(rhs=load), inner[0]:
        assert u.energy.lower <= POISSON <= u.energy.upper
    with pytest.raises(RuntimeError, match="cannot use the Solver"):
        solver.solve(rhs=lambda x, y: solver.solve())


def test_the_program_may_end_while_a_daemon_thread_solves(python):
    done = python("""import htwave, threading
started = threading.Event()
options = dict(dim=12, diffusion="tridiag:2,-1", tol=1e-9, quiet=True, rhs=htwave.Product(lambda x: started.set() or x))
threading.Thread(target=htwave.solve, kwargs=options, daemon=True).start()
started.wait()
""")
    assert "Error" not in done.stderr


MPI4PY = "from mpi4py import MPI"
SOLVE = "htwave.solve(dim=2, quiet=True)"


@pytest.mark.parametrize("start, before, failure, message", [
    ("", SOLVE, "sys.exit('no mesh')", "no mesh"),
    ("", SOLVE, "sys.exit()", "process 1 has ended"),
    (MPI4PY, "", "1 // 0", "ZeroDivisionError"),
    (MPI4PY, "", "sys.exit('no mesh')", "no mesh"),
    (MPI4PY, SOLVE, "raise SystemExit('no mesh')", "process 1 has ended")])
def test_a_process_that_leaves_ends_the_job(python, start, before, failure, message):
    done = python(f"""{start}
import htwave, os, sys
{before}
if os.environ["PMIX_RANK"] == "1":
    {failure}
{SOLVE}
""", np=2, expect=None)
    assert done.returncode != 0 and message in done.stderr


def test_a_caught_exit_and_an_early_end_are_no_failures(python):
    done = python(f"""{MPI4PY}
import htwave, sys, time
try:
    sys.exit(3)
except SystemExit:
    pass
try:
    htwave.solve(dim=2, rhs=1 + MPI.COMM_WORLD.rank)
except ValueError as error:
    refusal = error
if MPI.COMM_WORLD.rank == 1:
    sys.exit(0)
time.sleep(0.5)
print(refusal, htwave.solve(dim=2, comm=MPI.COMM_SELF, quiet=True).status)
""", np=2)
    assert "different problems" in done.stdout and done.stdout.endswith("converged\n")


@pytest.mark.parametrize("change", ["flush", "upward", "downward"])
def test_another_library_s_arithmetic_changes_no_bit_and_is_kept(python, htwave, c_library, change):
    library = c_library("floating_point")
    done = python(f"""import ctypes, htwave, numpy, sys
library = lambda: ctypes.CDLL({str(library)!r})
def bounds(**options):
    u = htwave.solve(dim=2, potential="exp(x)/3", quiet=True, **options)
    return [u.error_upper.hex(), *((end.mantissa.hex(), end.exponent) for end in u.energy)]
def is_changed(one=1.0, least=sys.float_info.min):
    return one + 2**-60 != 1 or one - 2**-60 != 1 or least / 2 * 2 != least
def changing(x):
    library().change_arithmetic()
    return numpy.ones_like(x)
plain = bounds(rhs="sin(x1)/7")
assert bounds(rhs=htwave.Product(numpy.ones_like)) == bounds(rhs=htwave.Product(changing)) and not is_changed()
library().change_arithmetic()
assert is_changed() and bounds(rhs="sin(x1)/7") == plain and is_changed()
print(plain[:1])
""", dict(HTWAVE_TEST_ARITHMETIC=change))
    summary = htwave.solve("--dim=2", "--potential=exp(x)/3", "--rhs=sin(x1)/7", "--method=galerkin",
                           env={**os.environ, "LD_PRELOAD": str(library), "HTWAVE_TEST_ARITHMETIC": change})
    assert [summary["error_upper"].hex()] == ast.literal_eval(done.stdout)


@pytest.mark.parametrize("locks", ["none", "nfs"])
def test_files_work_with_other_kinds_of_locks(python, htwave, c_library, locks):
    """HDF5 is told to lock, as versions before 1.10.7 and 1.12.0 always do."""
    variables = dict(LD_PRELOAD=str(c_library("file_systems")), HTWAVE_TEST_LOCKS=locks, HDF5_USE_FILE_LOCKING="TRUE")
    summary = htwave.solve("--dim=2", "--checkpoint=c.h5", env={**os.environ, **variables})
    htwave("info", "u.h5", env={**os.environ, **variables})
    done = python("""import htwave
htwave.load("u.h5").write("v.h5")
print(htwave.load("v.h5").error_upper)
htwave.solve(dim=2, rhs_file="v.h5", output="w.h5", checkpoint="d.h5", quiet=True)
""", {**variables, "HDF5_USE_FILE_LOCKING": "TRUE" if locks == "nfs" else None})
    assert float(done.stdout) == summary["error_upper"] and hw.load(htwave.folder / "w.h5").status == "converged"
    assert not [path for path in htwave.folder.iterdir() if path.suffix in (".tmp", ".turn", ".lock")]

"""htwave.solve, htwave.eigen and htwave.Solver, in this interpreter and under mpirun."""

import math
import os
import signal
import subprocess
import sys

import htwave as hw
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.special
from conftest import BUILD_DIR, Htwave

pytestmark = pytest.mark.filterwarnings("error::htwave.SolveWarning")


def solve(**options):
    return hw.solve(quiet=True, **options)


def encloses(interval, exact, slack=1e-12):
    return float(interval.lower) - slack <= exact <= float(interval.upper) + slack


def test_a_solve_prints_progress_and_leaves_no_file(tmp_path, monkeypatch, capsys, htwave):
    monkeypatch.chdir(tmp_path)
    u = hw.solve(dim=16, tol=1e-4, quantity=["1"], point=[0.5])
    assert "galerkin" in (printed := capsys.readouterr().out) and "converged" in printed
    assert list(tmp_path.iterdir()) == []
    assert u.status == "converged" and u.error_upper <= 1e-4 and u.data_error == "enclosed"
    assert encloses(u.quantities["1"], 1.283338452382808e-3)
    assert abs(u.points[0].value - 2.496457846681336e-2) <= u.points[0].error <= 1e-4 * u.points[0].value
    u.write("u.h5")
    htwave("verify", "u.h5")
    assert hw.load("u.h5").function(0.3) == u.function(0.3)


def test_implicit_euler_steps_match_the_closed_form():
    dim, step = 10, 1e-3
    u = solve(dim=dim, rhs="d*pi^2*prod(sin(pi*x))", tol=1e-7)
    stepper = hw.Solver(dim=dim, reaction=1 / step, rhs=0, rhs_file_scale=1 / step, tol=1e-7, quiet=True)
    for _ in range(20):
        u = stepper.solve(rhs_file=u)
    factor = (1 + step * dim * math.pi**2)**-20
    assert u.function(0.5) == pytest.approx(factor, rel=1e-5)
    assert u.function.gradient(0.25) == pytest.approx([factor * math.pi * 0.5**(dim / 2)] * dim, rel=1e-4)
    assert len(u.history["iteration"]) == 1
    with pytest.raises(ValueError, match="reaction cannot change"):
        stepper.solve(reaction=1)


def test_a_reused_solver_refines_for_a_rougher_load():
    solver = hw.Solver(dim=2, tol=1e-5, quiet=True)
    solver.solve(rhs="prod(sin(pi*x))")
    assert encloses(solver.solve(rhs=1).energy, 3.514425373878843e-2)


def test_a_first_guess_saves_iterations():
    options = dict(dim=4, interaction="20*chain(xi*xj)", tol=1e-4)
    first = solve(**options)
    again = solve(**options, rhs=1.001, first_guess=first)
    assert len(again.history["iteration"]) < len(first.history["iteration"])
    assert encloses(again.energy, 1.001**2 * float(first.energy.lower), 1e-9)
    assert encloses(solve(**options, rhs=-1, first_guess=first).energy, float(first.energy.lower), 1e-9)


@pytest.mark.parametrize("callables, formulas", [
    (dict(rhs=lambda x: np.exp(x[:, 0] * x[:, 1])), dict(rhs="exp(x1*x2)")),
    (dict(rhs=[lambda x, y: x * y, "1"]), dict(rhs="x1*x2+1")),
    (dict(rhs=hw.Product(np.cos), potential=lambda x, i: (i + 1) * x, weight=np.exp),
     dict(rhs="prod(cos(x))", potential="i*x", weight="exp(x)")),
    (dict(interaction=hw.Local(np.multiply, [0, 1]), conductivity=hw.Sum(np.exp)),
     dict(interaction="x1*x2", conductivity="sum(exp(x))")),
    (dict(dirichlet=lambda x, y: x * y, boundary=["DD", "DN"], neumann=hw.Local(np.sin, [0])),
     dict(dirichlet="x1*x2", boundary="DD,DN", neumann="sin(x1)"))])
def test_callables_agree_with_formulas(callables, formulas):
    u, v = solve(dim=2, **callables), solve(dim=2, **formulas)
    assert float(u.energy.lower) <= float(v.energy.upper) and float(v.energy.lower) <= float(u.energy.upper)
    assert u.data_error == "estimated" and u.problem == {}


def test_callables_get_arrays_of_many_points():
    sizes = []
    solve(dim=3, rhs=hw.Product(lambda x: sizes.append(len(x)) or np.exp(x)))
    assert sum(sizes) > 10 * len(sizes)


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_matrix])
def test_matrices(kind):
    assert encloses(solve(dim=2, diffusion=kind([[2, -1], [-1, 2]]), box=(0, 1)).energy, 0.01807827742186)


def test_a_callable_capacity_may_vanish_only_at_an_n_face():
    """The state is sqrt(x) J(-1/4, w x^2 / 2), with the eigenvalue w^2."""
    options = {"dim": 2, "boundary": ["ND", "NN"], "tol": 1e-3, "quiet": True}
    zero = scipy.optimize.brentq(lambda t: scipy.special.jv(-0.25, t), 1, 3)
    assert encloses(hw.eigen(capacity=lambda x, y: x**2, **options).eigenvalues[0], 4 * zero**2)
    with pytest.raises(ValueError, match="only at an N face"):
        hw.eigen(capacity=lambda x, y: (1 - x)**2, **options)


def test_eigenvalues_and_their_plots(tmp_path):
    u = hw.eigen(dim=2, box=[(0, 2), (0, 1)], count=2, tol=1e-10, quiet=True)
    assert [(encloses(level, n * math.pi**2), level.proven) for level, n in zip(u.eigenvalues, (1.25, 2))] == [
        (True, True)] * 2
    assert abs(u.states[1]([0.5, 0.5])) == pytest.approx(math.sqrt(2), rel=1e-6)
    from htwave import plot
    plot.overview(u).savefig(tmp_path / "u.png")
    assert plot.slice(u, [0], state=1).lines[0].get_ydata()[100] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("options, text", [
    (dict(dim=2, max_rank=0), "max_rank: "), (dict(dim=2, max_rnak=3), "unknown keyword max_rnak"),
    (dict(), "dim is required"), (dict(dim=2, rhs="--x9"), "rhs: "), (dict(dim=2, tol=[1]), "tol: "),
    (dict(dim=2, diffusion=np.ones((3, 3))), "diffusion: "), (dict(dim=2, diffusion=[[1, 2], [2, 1]]), "diffusion"),
    (dict(dim=2, rhs=lambda x: x), "rhs: "), (dict(dim=5, rhs=lambda x: 1), "rhs: "), (dict(dim=2, comm=1), "comm: "),
    (dict(dim=2, potential=lambda x, y: x * y), "potential: f(x) or f(x, i)"),
    (dict(dim=2, interaction="x1*x2", point=[0.5]), "point needs"), (dict(dim=2, count=2), "count has no effect")])
def test_errors_name_keywords(options, text):
    with pytest.raises(ValueError) as error:
        solve(**options)
    assert str(error.value).startswith(text) and " --" not in str(error.value)


def test_an_exception_of_a_callable_arrives_as_it_is():
    with pytest.raises(ZeroDivisionError):
        solve(dim=2, potential=lambda x: 1 // 0)


def test_the_version_is_the_command_s(htwave):
    assert hw.__version__ in htwave("--version").stdout.split()


def test_a_limit_warns():
    with pytest.warns(hw.SolveWarning, match="max_rank was reached before tol"):
        assert solve(dim=4, max_rank=1).status == "max_rank"


def test_ctrl_c_keeps_the_best_result():
    sender = subprocess.Popen(["sh", "-c", f"sleep 2; kill -{signal.SIGINT.value} {os.getpid()}"])
    with pytest.raises(KeyboardInterrupt) as stop:
        solve(dim=12, diffusion="tridiag:2,-1", tol=1e-8)
    sender.wait()
    assert stop.value.result.status == "interrupted" and stop.value.result.error_upper < 1


def test_a_checkpoint_of_other_callables_gives_no_false_bound(tmp_path):
    files = dict(checkpoint=tmp_path / "c.h5", restart="auto")
    solve(dim=2, rhs=hw.Product(lambda x: np.sin(np.pi * x) * 2), **files)
    assert encloses(solve(dim=2, rhs=hw.Product(np.ones_like), **files).energy, 3.514425373878843e-2)


@pytest.mark.parametrize("start, comm", [("", "None"), ("from mpi4py import MPI", "MPI.COMM_WORLD"),
                                         ("from mpi4py import MPI", "MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank)")])
def test_two_processes(tmp_path, start, comm):
    (tmp_path / "job.py").write_text(f"""{start}
import htwave, numpy
comm = {comm}
u = htwave.solve(dim=4, rhs=htwave.Product(numpy.ones_like), comm=comm, quiet=True)
v = htwave.solve(dim=4, rhs=0, rhs_file=u, comm=comm, quiet=True)
try:
    htwave.solve(dim=4, potential=lambda x, i: x if i < 3 else 1 // 0, comm=comm)
except (ZeroDivisionError, RuntimeError):
    print(f"{{float(u.energy.upper):.5f}} {{v.status}};", end="", flush=True)
""")
    with Htwave(tmp_path, sys.executable) as python:
        done = python("job.py", np=2, env={**os.environ, "PYTHONPATH": str(BUILD_DIR / "python")})
    assert done.stdout == "0.01324 converged;" * 2


def test_a_callable_weight_leaves_the_jumps_of_a_formula_in_place():
    problem = dict(dim=2, box="-0.01:0.03", conductivity="3-2*(x>0)*(x<0.02)*(y<0.01876)", tol=1e-2)
    sampled, written = (hw.eigen(weight=w, **problem).eigenvalues[0] for w in (lambda x: 1.75 - 25 * x, "1.75-25*x"))
    assert sampled.upper == pytest.approx(written.upper, rel=1e-2)


def test_a_callable_that_is_zero_is_no_term_along_a_vanishing_weight():
    u = hw.solve(dim=2, boundary="NN", weight="i==2?1-x:1", reaction=2, rhs=1, tol=1e-3,
                 convection=[lambda x1, x2: 0.1 + 0 * x1, lambda x1, x2: 0 * x1])
    assert u.function(np.array([[0.3, 0.6]])) == pytest.approx(0.5, rel=1e-3)

"""The wall time and Ctrl-C outside the iterations."""

import os
import signal
import sys

import pytest

import htwave
from htwave import solving

pytest.importorskip("htwave._native")
INTEGRAL = 3.514425373878843e-2  # of the solution of -Laplace u = 1 on the unit square


def ball(x, y, z):
    return 1.0 * (x * x + y * y + z * z < 0.5)


def test_the_wall_time_ends_the_fit_of_a_jumping_callable():
    with pytest.raises(TimeoutError, match="fitting the right-hand side.*max_walltime was reached"):
        htwave.solve(dim=3, rhs=ball, max_walltime=0.5, quiet=True)


def test_ctrl_c_ends_the_fit_of_a_formula_on_all_processes(htwave_runner):
    script = """
import htwave, os, signal
if os.environ["OMPI_COMM_WORLD_RANK"] == "0":
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    htwave.solve(dim=1, quiet=True)
    signal.setitimer(signal.ITIMER_REAL, 0.5)
else:
    htwave.solve(dim=1, quiet=True)
try:
    htwave.solve(dim=3, rhs="x^2+y^2+z^2<0.5", quiet=True)
except KeyboardInterrupt as stop:
    print(type(stop).__name__, htwave.solve(dim=2, quiet=True).status)
"""
    assert htwave_runner("-c", script, np=2).stdout.count("KeyboardInterrupt") == 2


@pytest.fixture
def htwave_runner(module_htwave, build_dir, tmp_path):
    with type(module_htwave)(tmp_path, sys.executable) as python:
        environment = {**os.environ, "PYTHONPATH": str(build_dir / "python")}
        yield lambda *arguments, np: python(*arguments, np=np, env=environment)


def test_ctrl_c_in_the_callable_of_a_quantity_keeps_the_solve(tmp_path):
    def density(x, y):
        if (tmp_path / "u.h5").exists():
            raise KeyboardInterrupt
        return x * y

    with pytest.raises(htwave.Interrupted, match="lacks quantity") as stop:
        htwave.solve(dim=2, quantity=density, output=tmp_path / "u.h5", quiet=True)
    assert float(stop.value.result.integral) == pytest.approx(INTEGRAL, rel=1e-3)


def test_ctrl_c_after_the_last_point_keeps_the_result(monkeypatch):
    def interrupted_once(image):
        monkeypatch.undo()
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(solving, "from_bytes", interrupted_once)
    with pytest.raises(htwave.Interrupted) as stop:
        htwave.solve(dim=2, point=[[0.5, 0.5]], quiet=True)
    assert stop.value.result.status == "converged" and len(stop.value.result.points) == 1

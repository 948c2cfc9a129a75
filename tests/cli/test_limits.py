"""Limits and stops outside the iterations, what a stop keeps, what a long run prints, and runs that gain no more."""

import json
import math
import os
import re
import signal
import subprocess
import sys

import pytest

from runs import INTEGRAL, assert_meets_bound, message, wait_until

MB = 1 << 20
BALL = "x^2+y^2+z^2<0.5"  # its fit takes many seconds
SERIES = ["solve", "--dim", 1, "--parameters", 3000, "--conductivity", "2+series(p*sin(k*pi*x1)/k^2)"]
SOFT_COULOMB = ["eigen", "--dim", 4, "--box", "-15:15", "--interaction", "pairs(1/sqrt(1+(xi-xj)^2))"]
POINTS = [word for k in range(1000) for word in ("--point", 0.1 + 0.0007 * k)]
FILES = ["--output", "u.h5", "--summary", "u.json"]
ROW = re.compile(r"^ +(\d+) +\d\.\d\de[-+]\d+ ", re.M)


def summary_in(folder):
    return json.loads((folder / "u.json").read_text())


@pytest.mark.parametrize("problem, np, activity", [
    (["solve", "--dim", 3, "--rhs", BALL], 2, "fitting the right-hand side"),
    (SERIES, None, "setting up the operator"), (SOFT_COULOMB, None, "while"),
])
def test_the_wall_time_ends_a_set_up(htwave, tmp_path, problem, np, activity):
    said = message(htwave(*problem, *FILES, "--checkpoint", "c.h5", "--max-walltime", 0.5, np=np, expect=3))
    assert activity in said and "--max-walltime was reached before the first iteration" in said
    assert not list(tmp_path.glob("*.h5"))


@pytest.mark.parametrize("problem", [
    SERIES, SOFT_COULOMB, ["solve", "--dim", 300, "--interaction", "pairs(xi*xj/(j-i))"],
])
def test_the_memory_limit_ends_a_set_up(htwave, tmp_path, problem):
    # A child's peak starts from its parent's, so a small parent stands between.
    with type(htwave)(tmp_path, sys.executable) as python:
        def peak(*arguments):
            run = python("-c", "import resource, subprocess, sys; code = subprocess.run(sys.argv[1:]).returncode; "
                         "print(code, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)", htwave.program,
                         *arguments, "--quiet")
            return run, *map(int, run.stdout.split())

        limit = 1024 * peak("solve", "--dim", 1)[2] + 40 * MB
        run, code, kilobytes = peak(*problem, "--max-memory", limit)
    assert code == 3 and "more memory than --max-memory allows while" in message(run)
    assert 1024 * kilobytes <= limit


@pytest.mark.parametrize("receiver", [0, 1])
def test_a_signal_to_one_process_ends_the_fit_on_another(htwave, receiver):
    """Only one of them fits the load, and the first speaks even while it waits for that."""
    process = htwave.start("solve", "--dim", 3, "--rhs", f"({BALL})*sin(9*x*y*z)", "--checkpoint", "c.h5", np=2)
    assert process.stdout.readline().startswith("still fitting the right-hand side")
    children = sorted(map(int, subprocess.check_output(["pgrep", "-P", str(process.pid)]).split()))
    os.kill(children[receiver], signal.SIGUSR1)
    _, errors = process.communicate(timeout=120)
    assert process.returncode == 75 and "stopped while fitting the right-hand side" in errors


@pytest.mark.parametrize("np", [None, 2])
def test_a_stop_during_the_points_keeps_the_result(htwave, tmp_path, np):
    process = htwave.start("solve", "--dim", 8, "--tol", 0.01, *POINTS * 5, *FILES, "--quiet", np=np)
    wait_until((tmp_path / "u.h5").exists)
    process.send_signal(signal.SIGINT if np is None else signal.SIGUSR1)
    _, errors = process.communicate(timeout=120)
    summary = summary_in(tmp_path)
    assert process.returncode == 3 and summary["status"] == "interrupted"
    assert f"lacks the last {5000 - len(summary.get('points', []))} of 5000 points" in errors
    assert_meets_bound(summary, 0.01)


def test_a_stopped_solve_gives_its_quantities(htwave, tmp_path):
    process = htwave.start("solve", "--dim", 8, "--tol", 1e-9, "--quantity", 1, "--quantity", 2, *FILES)
    assert any(ROW.match(line) and float(line.split()[1]) < 0.05 for line in process.stdout)
    process.send_signal(signal.SIGINT)
    assert "2 quantities with a valid but wide interval" in process.communicate(timeout=120)[1]
    summary = summary_in(tmp_path)
    for factor, quantity in zip([1, 2], summary["quantities"], strict=True):
        exact = factor * INTEGRAL[8]
        assert quantity["lower"] <= exact <= quantity["upper"] < quantity["lower"] + 5 * summary["error_upper"] * exact


def test_a_quantity_that_cannot_be_fitted_in_time_is_named(htwave, tmp_path):
    process = htwave.start("solve", "--dim", 3, "--quantity", 1, "--quantity", BALL, *FILES)
    wait_until((tmp_path / "u.h5").exists)
    process.send_signal(signal.SIGTERM)
    assert f"the result lacks --quantity '{BALL}'" in process.communicate(timeout=120)[1]
    summary = summary_in(tmp_path)
    (quantity,) = summary["quantities"]
    assert process.returncode == 3 and quantity["lower"] <= INTEGRAL[3] <= quantity["upper"]
    assert_meets_bound(summary, 1e-3)


def test_the_result_of_a_stopped_eigen_run_is_verified(htwave, tmp_path):
    process = htwave.start("eigen", "--dim", 16, "--box", "-8:8", "--potential", "x^2", "--interaction",
                           "chain(0.5*xi*xj)", "--tol", 1e-13, *FILES)
    assert any(line.split()[0] == "3" for line in process.stdout)
    process.send_signal(signal.SIGUSR1)
    process.communicate(timeout=120)
    (found,) = summary_in(tmp_path)["eigenvalues"]
    exact = sum(math.sqrt(1 + 0.5 * math.cos(k * math.pi / 17)) for k in range(1, 17))
    assert process.returncode == 3 and found["lower"] <= exact <= found["upper"]
    htwave("verify", "u.h5")


def test_a_slow_run_names_the_contrast(htwave):
    run = htwave("solve", "--dim", 2, "--conductivity", "1+1e5*x*y", "--max-iterations", 13, *FILES, expect=3)
    assert "--max-iterations was reached" in message(run) and "high contrast" in message(run)


def test_a_long_run_prints_few_rows_and_records_all(htwave, tmp_path):
    run = htwave("solve", "--dim", 1, "--method", "richardson", "--potential", "1e4*(x>0.5)", "--tol", 1e-5,
                 "--max-iterations", 200, *FILES, "--history", "h.csv", expect=3)
    summary = summary_in(tmp_path)
    rows = list(map(int, ROW.findall(run.stdout)))
    assert rows[:30] == list(range(1, 31)) and rows[-1] == summary["iterations"] == 200
    assert len(rows) <= 32 + 2 * summary["seconds"]
    assert len((tmp_path / "h.csv").read_text().splitlines()) == 201


@pytest.mark.parametrize("potential", ["-pi^2+1e-30*x", "-9.8696044+1e-30*x"])
def test_the_warning_about_walls_gives_no_absurd_estimate(htwave, potential):
    run = htwave("eigen", "--dim", 1, "--potential", potential, expect=None)
    (warning,) = [line for line in run.stderr.splitlines() if "walls" in line]
    assert "much of its distance from zero" in warning and not re.search(r"inf|\de[-+]\d", warning)


def test_an_operator_of_high_ranks_is_solved(htwave):
    """The energy is that of a dense Legendre-Galerkin solve, with 20 or 28 polynomials in each coordinate."""
    summary = htwave.solve("--dim", 3, "--interaction", "10/(1+20*(x*y-z)^2)", "--tol", 0.02)
    assert summary["energy"]["lower"] <= 0.017647223 <= summary["energy"]["upper"]

"""No work is lost or repeated for ever: quantities across restarts, idle runs, and two runs on one checkpoint."""

import json

import h5py

from runs import INTEGRAL, message, wait_until

RESUME = ["--checkpoint", "c.h5", "--restart", "auto"]
FILES = ["--output", "u.h5", "--summary", "u.json"]


def quantities(*densities):
    return [word for density in densities for word in ("--quantity", density)]


def test_a_kill_during_a_quantity_keeps_the_solve(htwave, tmp_path):
    # The load is an eigenfunction, so its solve is far shorter than that of the quantity.
    problem = ["--dim", 24, "--rhs", "prod(sin(pi*x))", "--quantity", "prod(x<0.3)"]
    process = htwave.start("solve", *problem, *RESUME, *FILES)
    wait_until((tmp_path / "u.h5").exists)
    process.kill()
    process.wait()
    with h5py.File(tmp_path / "u.h5") as result, h5py.File(tmp_path / "c.h5") as checkpoint:
        assert result["certificate"].attrs["status"] == "converged" and len(result["quantities"]) == 0
        assert len(checkpoint["history/iteration"]) == result["certificate"].attrs["iterations"]
    htwave("verify", "u.h5")


def test_repeating_a_command_with_quantities_ends(htwave, tmp_path):
    problem = ["--dim", 8, *quantities("1", "x1", "x2^2", "x3*x4", "prod(x)", "sum(x)")]
    whole = htwave.solve(*problem, name="whole")
    # Each run gets a third of the time that all the work takes, or more if the machine was too busy for any.
    seconds, runs = max(whole["seconds"] / 3, 1.0), 1
    while (run := htwave("solve", *problem, *RESUME, *FILES, "--max-walltime", seconds, expect=None)).returncode:
        assert run.returncode == 75 and (runs := runs + 1) < 60, run.stderr
        seconds *= 2 if "needs more time" in run.stderr else 1
    pieces = json.loads((tmp_path / "u.json").read_text())
    assert pieces["quantities"] == whole["quantities"]
    assert pieces["quantities"][0]["lower"] <= INTEGRAL[8] <= pieces["quantities"][0]["upper"]


def test_finished_quantities_are_not_computed_again(htwave):
    problem = ["--dim", 4, *quantities("x1", "x2^2"), *RESUME]
    first, second = htwave.solve(*problem), htwave.solve(*problem)
    assert second["quantities"] == first["quantities"]
    assert second["flops_per_process"][0] < 0.1 * first["flops_per_process"][0]
    tighter = htwave.solve(*problem, "--tol", 1e-4)["quantities"][0]
    looser = first["quantities"][0]
    assert tighter["upper"] - tighter["lower"] < 0.1 * (looser["upper"] - looser["lower"])


def test_runs_without_time_for_an_iteration_stop_asking_for_more(htwave):
    runs = [htwave("solve", "--dim", 8, *RESUME, *FILES, "--max-walltime", 0.001, expect=None) for _ in range(3)]
    assert [run.returncode for run in runs] == [75, 75, 3]
    assert "raise --max-walltime" in message(runs[-1])


def test_a_checkpoint_belongs_to_one_run(htwave, tmp_path):
    first = htwave.start("solve", "--dim", 8, "--tol", 1e-9, *RESUME, *FILES)
    assert first.stdout.readline()
    second = htwave("solve", "--dim", 8, *RESUME, "--output", "other.h5", expect=4)
    assert "c.h5" in message(second) and not (tmp_path / "other.h5").exists()
    first.kill()
    first.wait()
    assert htwave.solve("--dim", 8, "--tol", 0.1, *RESUME)["status"] == "converged"

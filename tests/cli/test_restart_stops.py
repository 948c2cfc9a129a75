"""Runs that end early, by a signal, a limit, a crash or a failed write, and are then continued."""

import json
import os
import random
import resource
import signal
import subprocess
import time

import pytest

from runs import assert_meets_bound, contents, message, snapshot, wait_until

# Far too long to finish before the test stops it.
ENDLESS = ["--dim", 8, "--tol", 1e-9]
FINISH = ["--dim", 8, "--tol", 1e-2]
RESUME = ["--checkpoint", "c.h5", "--restart", "auto"]
FILES = ["--output", "u.h5", "--summary", "u.json"]


def await_iteration(process):
    assert any(line.split()[0].isdigit() for line in process.stdout if line.strip()), process.stderr.read()


def assert_continues(htwave, stopped):
    assert_meets_bound(stopped)
    summary = htwave.solve(*FINISH, *RESUME, np=2)
    assert summary["resumed_from"] == stopped["iterations"]
    assert_meets_bound(summary, 1e-2)


def processes_of(launcher):
    return sorted(map(int, subprocess.check_output(["pgrep", "-P", str(launcher.pid)]).split()))


@pytest.mark.parametrize("np, number, receiver", [
    (2, signal.SIGUSR1, "launcher"), (3, signal.SIGUSR1, "last"), (None, signal.SIGTERM, "launcher"),
    (None, signal.SIGINT, "launcher"),
])
def test_signal_saves_and_gives_exit_75(htwave, tmp_path, np, number, receiver):
    process = htwave.start("solve", *ENDLESS, *RESUME, *FILES, np=np)
    await_iteration(process)
    os.kill(process.pid if receiver == "launcher" else processes_of(process)[-1], number)
    assert process.wait(120) == 75
    stopped = json.loads((tmp_path / "u.json").read_text())
    assert stopped["status"] == "interrupted" and stopped["iterations"] > 0
    assert_continues(htwave, stopped)


def test_signal_keeps_an_inner_iterate_of_the_paper_preset(htwave, tmp_path):
    process = htwave.start("solve", *ENDLESS, "--preset", "paper", *RESUME, *FILES, np=2)
    await_iteration(process)
    process.send_signal(signal.SIGUSR1)
    assert process.wait(120) == 75
    stopped = json.loads((tmp_path / "u.json").read_text())
    assert_meets_bound(stopped, 0.6)  # the first outer step leaves zero, with the bound 1
    resumed = htwave.solve("--dim", 8, "--tol", 0.6, "--preset", "paper", *RESUME)
    assert resumed["resumed_from"] == stopped["iterations"] and resumed["status"] == "converged"


def test_signal_without_a_checkpoint_still_writes_the_best_result(htwave, tmp_path):
    process = htwave.start("solve", *ENDLESS, *FILES)
    await_iteration(process)
    process.send_signal(signal.SIGUSR1)
    assert process.wait(120) == 3 and "--checkpoint" in process.stderr.read()
    assert_meets_bound(json.loads((tmp_path / "u.json").read_text()))
    htwave("verify", "u.h5")


@pytest.mark.parametrize("seconds", [1e-3, 1])
def test_wall_time_saves_and_gives_exit_75(htwave, seconds):
    stopped = htwave.solve(*ENDLESS, *RESUME, "--max-walltime", seconds, np=2, expect=75)
    assert stopped["status"] == "interrupted"
    assert_continues(htwave, stopped)


@pytest.mark.parametrize("option, value", [("--max-iterations", 2), ("--max-rank", 2), ("--max-memory", "1K")])
def test_limit_keeps_a_checkpoint_and_the_best_result(htwave, option, value):
    stopped = htwave.solve(*FINISH, *RESUME, option, value, np=2, expect=3)
    assert stopped["status"] == option[2:].replace("-", "_")
    assert option != "--max-rank" or stopped["max_rank"] <= value
    htwave("verify", "u.h5")
    assert_continues(htwave, stopped)


def test_memory_limit_is_kept(htwave):
    limit = htwave.solve(*FINISH)["peak_memory_bytes_per_process"][0] + (12 << 20)
    stopped = htwave.solve(*ENDLESS, *RESUME, "--max-memory", limit, expect=3)
    assert stopped["status"] == "max_memory" and stopped["iterations"] > 0
    assert stopped["peak_memory_bytes_per_process"][0] <= limit
    assert_continues(htwave, stopped)


def test_tolerance_below_the_rounding_floor(htwave):
    summary = htwave.solve("--dim", 1, "--tol", 1e-17, expect=3)
    assert summary["status"] == "rounding_floor"
    assert_meets_bound(summary, 1e-6)


def test_killed_runs_end_as_an_unbroken_one(htwave, tmp_path):
    problem = ["--dim", 8, "--tol", 1e-3]
    htwave.solve(*problem, name="whole", np=2)
    generator = random.Random(4)
    temporary = tmp_path / "c.h5.tmp"
    for during_write in (True, False) * 3:
        temporary.unlink(missing_ok=True)
        process = htwave.start("solve", *problem, *RESUME, "--checkpoint-every", 0, np=2)
        assert process.stdout.readline().startswith("htwave"), process.stderr.read()
        victim = generator.choice(processes_of(process))
        if during_write:
            wait_until(lambda: temporary.exists() or process.poll() is not None, pause=0)
        time.sleep(generator.uniform(0, 0.005 if during_write else 0.2))
        try:
            os.kill(victim, signal.SIGKILL)
        except ProcessLookupError:
            pass  # the run has finished
        assert process.wait(60) in (0, 128 + signal.SIGKILL)
    assert_meets_bound(htwave.solve(*problem, *RESUME, np=2), 1e-3)
    assert contents(tmp_path / "u.h5") == contents(tmp_path / "whole.h5")


def test_full_disk_keeps_the_old_checkpoint(htwave, tmp_path):
    """The disk is a small tmpfs that only the command sees."""
    stopped = htwave.solve(*FINISH, *RESUME, "--max-iterations", 1, expect=3)
    (tmp_path / "disk").mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = f"mount -t tmpfs -o size={(tmp_path / 'c.h5').stat().st_size * 3 // 2} tmpfs disk && cp c.h5 disk"
    if subprocess.run([*private, mount], cwd=tmp_path, capture_output=True).returncode != 0:
        pytest.skip("this system allows no private mounts")
    solve = htwave.command("solve", *FINISH, *FILES, "--checkpoint", "disk/c.h5", "--restart", "auto", np=2)
    run = subprocess.run([*private, mount + ' && "$@"; status=$?; cp disk/* .; exit $status', "sh", *solve],
                         cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert run.returncode == 4 and "No space left" in message(run)
    assert not list(tmp_path.glob("*.tmp"))
    assert_meets_bound(json.loads((tmp_path / "u.json").read_text()), 1e-2)
    assert_continues(htwave, stopped)


@pytest.mark.parametrize("share", [0.05, 0.5, 0.95])
def test_failed_writes_keep_the_old_files(htwave, tmp_path, share):
    stopped = htwave.solve(*FINISH, *RESUME, "--max-iterations", 1, expect=3)
    before = snapshot(tmp_path)
    size = int(share * min(len(before["c.h5"]), len(before["u.h5"])))
    run = htwave("solve", *FINISH, *RESUME, *FILES, "--checkpoint-every", 0, expect=4,
                 env={**os.environ, "OMPI_MCA_btl": "self"},  # shared memory is a file too
                 preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)))
    lines = run.stderr.splitlines()
    assert "the run goes on" in lines[0] and "earlier one is kept" in lines[-1]
    assert all("File too large" in line for line in lines)
    assert snapshot(tmp_path) == before
    assert_continues(htwave, stopped)

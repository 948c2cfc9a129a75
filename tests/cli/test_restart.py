"""Checkpoints: what a restart continues, what it refuses, and what it does about damage."""

import random
import shutil
import zlib

import h5py
import numpy
import pytest

from runs import assert_meets_bound, contents, message, snapshot

PROBLEM = ["--dim", 3, "--tol", 1e-2]
SAVE = ["--checkpoint", "c.h5", "--checkpoint-every", 0]
RESUME = [*SAVE, "--restart", "auto"]


@pytest.fixture(scope="module")
def first_part(module_htwave):
    module_htwave("solve", *PROBLEM, *SAVE, "--max-iterations", 2, np=2, expect=3)
    return module_htwave.folder


@pytest.fixture
def saved(first_part, tmp_path):
    """A checkpoint after iteration 2, with the previous one after iteration 1."""
    shutil.copy(first_part / "c.h5.prev", tmp_path)
    return shutil.copy(first_part / "c.h5", tmp_path / "c.h5")


def flip(path, generator):
    data = bytearray(path.read_bytes())
    data[generator.randrange(len(data))] ^= 1 << generator.randrange(8)
    path.write_bytes(data)


def truncate(path, generator):
    path.write_bytes(path.read_bytes()[:generator.randrange(path.stat().st_size)])


def remove(path, _):
    path.unlink()


@pytest.mark.parametrize("np, options", [
    (2, PROBLEM),
    (2, ["--dim", 4, "--tol", 1e-4, "--method", "galerkin"]),
    (None, ["--dim", 2, "--tol", 1e-2, "--method", "galerkin", "--diffusion", "tridiag:2,-1"]),
    (2, ["--dim", 5, "--tol", 3e-3, "--interaction", "20*chain((xi-xj)^2)"]),
    (None, ["--dim", 2, "--tol", 0.08, "--preset", "paper", "--tree", "linear"]),
], ids=["richardson", "galerkin", "coupled", "chain", "paper"])
def test_run_split_at_every_iteration_equals_the_whole(htwave, tmp_path, np, options):
    whole = htwave.solve(*options, name="whole", np=np)
    assert whole["iterations"] > 1
    for done in range(1, whole["iterations"] + 1):
        part = htwave.solve(*options, *RESUME, "--max-iterations", done, np=np, expect=None)
        assert (part["resumed_from"], part["iterations"]) == (done - 1, done)
        assert part["status"] == ("converged" if done == whole["iterations"] else "max_iterations")
        if not {"--diffusion", "--interaction"} & set(options):
            assert_meets_bound(part)
    for group in ("solution", "certificate", "wavelets"):
        assert contents(tmp_path / "u.h5", group) == contents(tmp_path / "whole.h5", group)


def test_the_paper_preset_keeps_an_inner_iterate_through_worse_ones(htwave, tmp_path):
    problem = ["--dim", 2, "--preset", "paper", "--tol", 1e-3, *RESUME, "--history", "h.csv"]
    first = htwave.solve(*problem, "--max-iterations", 14, np=2, expect=3)
    best = contents(tmp_path / "u.h5")
    second = htwave.solve(*problem, "--max-iterations", 17, np=3, expect=3)
    history = numpy.genfromtxt(tmp_path / "h.csv", delimiter=",", names=True)
    assert history["outer"][-1] == 2 and min(history["error_upper"][14:]) > first["error_upper"]
    assert second["error_upper"] == first["error_upper"] and contents(tmp_path / "u.h5") == best
    assert_meets_bound(second, 0.03)


@pytest.mark.parametrize("method", ["richardson", "galerkin"])
def test_other_process_counts_continue_and_refine(htwave, method):
    problem = ["--dim", 4, "--method", method, *RESUME]
    first = htwave.solve(*problem, "--tol", 1e-5, "--max-iterations", 1, np=2, expect=3)
    second = htwave.solve(*problem, "--tol", 1e-2, np=3)
    third = htwave.solve(*problem, "--tol", second["error_upper"] / 2)
    assert (second["resumed_from"], third["resumed_from"]) == (first["iterations"], second["iterations"])
    assert_meets_bound(second, 1e-2)
    assert_meets_bound(third, second["error_upper"] / 2)


@pytest.mark.parametrize("method", ["richardson", "galerkin"])
def test_a_lower_limit_on_ranks_holds_after_a_restart(htwave, method):
    problem = ["--dim", 3, "--method", method, *RESUME]
    assert htwave.solve(*problem)["max_rank"] > 2
    capped = htwave.solve(*problem, "--max-rank", 2, np=2, expect=3)
    assert (capped["status"], capped["max_rank"]) == ("max_rank", 2)
    assert_meets_bound(capped, 0.1)
    assert_meets_bound(htwave.solve(*problem), 1e-3)


def test_a_run_at_the_rounding_floor_tries_again_for_another_tolerance(htwave):
    problem = ["--dim", 2, "--method", "galerkin", "--rhs", "1+1e14*(abs(x1-0.37)<5e-15)", *RESUME]
    first = htwave.solve(*problem, "--tol", 1e-9, expect=3)
    assert htwave.solve(*problem, "--tol", 1e-9, expect=3)["iterations"] == first["iterations"]
    assert htwave.solve(*problem, "--tol", 1.01 * first["error_upper"])["status"] == "converged"


def test_a_quantity_cut_short_by_a_limit_is_reported(htwave):
    problem = ["solve", "--dim", 2, "--quantity", "x1", *RESUME]
    assert htwave(*problem).stderr == ""
    assert "--quantity 'x1' is wide" in htwave(*problem, "--max-iterations", 2).stderr


def test_a_run_without_an_iteration_asks_for_more_time(htwave):
    assert "needs more time" in htwave("solve", "--dim", 2, *RESUME, "--max-walltime", 1e-3, expect=75).stderr


def test_finished_run_is_not_repeated(htwave, tmp_path):
    first = htwave.solve(*PROBLEM, "--checkpoint", "c.h5", name="first")
    again = htwave.solve(*PROBLEM, "--restart", "c.h5", "--max-walltime", 1e-3, "--checkpoint", "d.h5")
    assert first["checkpoints"] == 1
    assert again["resumed_from"] == again["iterations"] == first["iterations"]
    assert contents(tmp_path / "u.h5") == contents(tmp_path / "first.h5")


@pytest.mark.parametrize("damage", [flip, truncate, remove])
def test_auto_falls_back_to_the_previous_checkpoint(htwave, tmp_path, saved, damage):
    previous = (tmp_path / "c.h5.prev").read_bytes()
    damage(saved, random.Random(5))
    run = htwave("solve", *PROBLEM, "--checkpoint", "c.h5", "--restart", "auto", np=2)
    assert "warning" in message(run) and "c.h5.prev" in message(run)
    assert "resuming after iteration 1" in run.stdout
    assert (tmp_path / "c.h5.prev").read_bytes() == previous
    assert_meets_bound(htwave.solve(*PROBLEM, *RESUME), 1e-2)


@pytest.mark.parametrize("seed, damage", enumerate([flip, truncate, remove]))
def test_without_a_sound_checkpoint_nothing_is_overwritten(htwave, tmp_path, saved, seed, damage):
    flip(saved, random.Random(seed))
    damage(tmp_path / "c.h5.prev", random.Random(seed))
    before = snapshot(tmp_path)
    assert "no sound checkpoint" in message(htwave("solve", *PROBLEM, *RESUME, np=2, expect=4))
    assert "damaged" in message(htwave("solve", *PROBLEM, *SAVE, "--restart", "c.h5", expect=4))
    assert snapshot(tmp_path) == before


def test_named_file_must_be_a_checkpoint(htwave, first_part, saved):
    assert "absent.h5" in message(htwave("solve", *PROBLEM, "--restart", "absent.h5", expect=4))
    assert "not a checkpoint" in message(htwave("solve", *PROBLEM, "--restart", first_part / "htwave.h5", expect=4))
    assert "not a result" in message(htwave("verify", saved, expect=4))


def test_leftover_temporary_is_ignored_and_removed(htwave, tmp_path, saved):
    for name in ("c.h5.tmp", "u.h5.tmp", "u.json.tmp"):
        (tmp_path / name).write_bytes(b"half a file" * 100000)
    summary = htwave.solve(*PROBLEM, *RESUME)
    assert summary["resumed_from"] == 2 and not list(tmp_path.glob("*.tmp"))
    assert_meets_bound(summary, 1e-2)


def test_newer_format_is_refused_by_version(htwave, tmp_path, saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 3
    body = saved.read_bytes()[512:]
    seal = f"htwave checkpoint bytes={512 + len(body)} crc32={zlib.crc32(body):08x}\n"
    saved.write_bytes(seal.encode().ljust(512, b"\0") + body)
    before = snapshot(tmp_path)
    assert "version 3" in message(htwave("solve", *PROBLEM, *RESUME, expect=4))
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("option, old, new", [
    ("--dim", "3", "2"), ("--rhs", "1", "x2"), ("--reaction", "0", "0.5"), ("--boundary", "DD", "DN"),
    ("--diffusion", "identity", "diag:2"), ("--method", "richardson", "galerkin"), ("--preset", "practical", "paper"),
    ("--tree", "balanced", "linear"),
])
def test_changed_problem_is_refused(htwave, tmp_path, saved, option, old, new):
    before = snapshot(tmp_path)
    options = {"--dim": 3, option: new}
    line = message(htwave("solve", *(f"{key}={value}" for key, value in options.items()), *RESUME, expect=2))
    assert option in line and f"'{old}" in line and f"'{new}" in line
    assert snapshot(tmp_path) == before


def test_matrix_is_compared_by_value(htwave, tmp_path):
    options = ["--dim", 2, *RESUME, "--max-iterations", 1]
    htwave("solve", *options, "--diffusion", "tridiag:2,-1", expect=3)
    (tmp_path / "a.txt").write_text("2 -1\n-1 2\n")
    assert htwave.solve(*options, "--diffusion", "file:a.txt", expect=3)["resumed_from"] == 1
    (tmp_path / "a.txt").write_text("2 -1\n-1 3\n")
    assert "--diffusion" in message(htwave("solve", *options, "--diffusion", "file:a.txt", np=2, expect=2))

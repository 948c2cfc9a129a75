"""htwave solve: its files, messages and exit codes."""

import csv
import json
import math
import os
import re
import shlex
from fractions import Fraction

import h5py
import pytest

from runs import INTEGRAL, assert_meets_bound, contents, message, snapshot

SMALL = ["--dim", 2, "--tol", 1e-2]


@pytest.fixture(scope="module")
def main_run(module_htwave):
    run = module_htwave("solve", "--dim", 3, "--tol", 1e-2, "--output", "u.h5", "--summary", "u.json", "--history",
                        "u.csv", "--quantity", "1", "--quantity", "2*x1 + 2*x2", np=2)
    return run, module_htwave.folder, json.loads((module_htwave.folder / "u.json").read_text())


def test_summary_describes_the_run(main_run):
    _, folder, summary = main_run
    assert sorted(snapshot(folder)) == ["u.csv", "u.h5", "u.json"]
    assert (summary["status"], summary["resumed_from"], summary["checkpoints"]) == ("converged", 0, 0)
    assert_meets_bound(summary, 1e-2)
    assert 1 < summary["max_rank"] <= summary["max_intermediate_rank"]
    for key in ("flops", "peak_tensor_bytes", "bytes_sent", "messages_sent", "peak_memory_bytes"):
        assert len(summary[f"{key}_per_process"]) == 2 and min(summary[f"{key}_per_process"]) > 0
    assert max(summary["flops_per_process"]) <= summary["critical_path"]["flops"] <= sum(summary["flops_per_process"])
    assert summary["phase_seconds"]["files"] > 0
    assert sum(summary["phase_seconds"].values()) <= summary["seconds"]


def test_result_agrees_with_summary_and_history(main_run):
    _, folder, summary = main_run
    rows = list(csv.DictReader((folder / "u.csv").read_text().splitlines()))
    assert len(rows) == summary["iterations"] > 0
    with h5py.File(folder / "u.h5") as file:
        assert dict(file.attrs) == {"format": "htwave", "format_version": 1}
        for key in ("status", "error_lower", "error_upper", "integral", "iterations", "max_rank", "coefficients"):
            assert file["certificate"].attrs[key] == summary[key]
        assert {key: [float(row[key]) for row in rows] for key in rows[0]} == {
            key: column[...].tolist() for key, column in file["history"].items()}
        assert sum(len(file[f"wavelets/{i}"]) for i in range(3)) == summary["coefficients"]
        assert shlex.split(file["provenance"].attrs["command"])[-2:] == ["--quantity", "2*x1 + 2*x2"]


def test_quantities_contain_exact_values_also_as_printed(main_run):
    run, _, summary = main_run
    printed = re.findall(r"integral of \(.*\) u in \[(\S+), (\S+)\]", run.stdout)
    assert len(printed) == len(summary["quantities"]) == 2
    # By symmetry the integral of x1 u is half that of u.
    for (lower, upper), quantity, exact in zip(printed, summary["quantities"], (INTEGRAL[3], 2 * INTEGRAL[3])):
        assert Fraction(lower) <= quantity["lower"] <= exact <= quantity["upper"] <= Fraction(upper)
        assert quantity["upper"] - quantity["lower"] < 1e-3 * exact


def test_one_progress_line_per_iteration(main_run):
    run, _, summary = main_run
    assert len(re.findall(r"^ +\d+ +\d\.\d\de[-+]\d+ ", run.stdout, re.MULTILINE)) == summary["iterations"]
    assert run.stdout.splitlines()[-1].startswith("converged")
    assert run.stderr == ""


def test_more_processes_than_nodes(htwave):
    assert_meets_bound(htwave.solve("--dim", 1, "--tol", 1e-2, np=3), 1e-2)


def test_quiet_run_can_send_its_summary_to_standard_output(htwave):
    run = htwave("solve", *SMALL, "--quiet", "--summary", "/dev/stdout", "--threads", 2)
    assert_meets_bound(json.loads(run.stdout), 1e-2)
    assert list(snapshot(htwave.folder)) == ["htwave.h5"]


def test_closed_output_pipe_loses_nothing(htwave):
    reader, writer = os.pipe()
    os.close(reader)
    summary = htwave.solve(*SMALL, stdout=writer)
    os.close(writer)
    assert_meets_bound(summary, 1e-2)


def test_output_follows_a_link_and_keeps_permissions(htwave, tmp_path):
    (tmp_path / "real.h5").touch(0o600)
    (tmp_path / "u.h5").symlink_to("real.h5")
    htwave.solve(*SMALL)
    assert (tmp_path / "u.h5").is_symlink() and h5py.is_hdf5(tmp_path / "real.h5")
    assert (tmp_path / "real.h5").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("code, option, arguments", [
    (4, "--output", ["--output", "missing/u.h5"]),
    (4, "--output", ["--output", "folder"]),
    (4, "--checkpoint", ["--checkpoint", "pipe"]),
    (4, "--summary", ["--summary", "kept/u.json"]),
    (2, "--summary", ["--output", "kept", "--summary", "./kept"]),
    (2, "--history", ["--output", "kept", "--history", "kept.tmp"]),
    (2, "--output", ["--checkpoint", "kept", "--output", "kept.prev"]),
    (2, "--quantity", ["--output", "kept", "--quantity", "sqrt(-x1)"]),
])
def test_refusals_come_before_the_solve(htwave, tmp_path, code, option, arguments):
    (tmp_path / "folder").mkdir()
    (tmp_path / "kept").write_text("kept")
    os.mkfifo(tmp_path / "pipe")
    run = htwave("solve", *SMALL, *arguments, np=2, expect=code)
    assert option in message(run) and run.stdout == ""
    assert snapshot(tmp_path) == {"kept": b"kept"}


def test_value_beyond_a_double_has_mantissa_and_exponent(htwave):
    summary = htwave.solve(*SMALL, "--rhs", "1e-200")
    assert summary["integral"] == pytest.approx(1e-200 * INTEGRAL[2], rel=1e-2, abs=0)
    energy = summary["energy"]
    lower, upper = (Fraction(energy[f"{end}_mantissa"]) * Fraction(2) ** energy[f"{end}_exponent"]
                    for end in ("lower", "upper"))
    assert energy["lower"] <= lower <= Fraction(INTEGRAL[2]) / 10 ** 400 <= upper <= energy["upper"]


def test_implicit_euler_step_in_place(htwave, tmp_path):
    first = htwave.solve("--dim", 2, "--tol", 1e-3, "--rhs", "2*pi^2*prod(sin(pi*x))")
    assert first["integral"] == pytest.approx(4 / math.pi ** 2, rel=2e-3)
    start = contents(tmp_path / "u.h5")
    step = ["--dim", 2, "--tol", 1e-3, "--rhs", 0, "--reaction", 10, "--rhs-file", "u.h5", "--rhs-file-scale", 10]

    stopped = htwave("solve", *step, "--output", "u.h5", "--checkpoint", "c.h5", "--max-walltime", 1e-3, expect=75)
    assert "left as it is" in stopped.stderr and contents(tmp_path / "u.h5") == start

    limited = htwave("solve", *step, "--output", "u.h5", "--max-iterations", 2, expect=3)
    assert "u.unfinished.h5" in limited.stderr and contents(tmp_path / "u.h5") == start
    htwave("verify", "u.unfinished.h5")

    second = htwave.solve(*step, "--checkpoint", "c.h5", "--restart", "auto", np=2)
    assert second["integral"] == pytest.approx(first["integral"] * 10 / (10 + 2 * math.pi ** 2), rel=3e-3)
    assert contents(tmp_path / "u.h5", "problem/rhs_file") == start
    htwave("verify", "u.h5")
    assert "--rhs-file" in message(htwave("solve", *step, "--restart", "c.h5", expect=2))
    assert "dimension 2" in message(htwave("solve", "--dim", 3, "--rhs-file", "u.h5", expect=2))


def test_a_problem_that_is_slow_for_richardson_gets_advice(htwave):
    stiff = ["solve", "--dim", 2, "--potential", "1e5*x^4", "--max-iterations", 0]
    assert htwave(*stiff, np=2, expect=3).stderr.count("galerkin is much faster") == 1
    assert "faster" not in htwave(*stiff, "--method", "galerkin", expect=3).stderr
    assert htwave("solve", "--dim", 2, "--tol", 0.1).stderr == ""


def test_help_and_version_are_printed_once(htwave):
    assert re.fullmatch(r"htwave \d+\.\d+\.\d+\n", htwave("--version", np=2).stdout)
    assert htwave("--help").stdout.count("Usage") == 1
    assert htwave("solve", "--help", np=2).stdout == htwave("solve", "--help").stdout != ""
    assert "dissolve" in message(htwave("dissolve", np=2, expect=2))
    assert "--help" in message(htwave(expect=2))

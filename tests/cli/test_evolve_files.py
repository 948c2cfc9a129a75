"""What `htwave evolve` prints and stores, how it goes on from a checkpoint, and how the other commands read it."""

import csv
import json
import shutil
import subprocess
from math import exp, pi

import h5py
import htwave as hw
import numpy as np
import pytest

from runs import contents, message, wait_until

TOL = 1e-3
TIMES = [0.02, 1 / 30, 0.1]
# The conductivity keeps the operator from being constant in time, so that the run takes slabs.
EQUATION = ["--dim=3", "--conductivity=1+5*t", f"--tol={TOL}"]
PROBLEM = [*EQUATION, "--initial=prod(sin(pi*x))", "--quantity=1"]
SPAN = ["--until=0.1", "--times=0.02,1/30"]
RESUME = ["--checkpoint=c.h5", "--checkpoint-every=0", "--restart=auto"]


def amplitude(t):
    """u is this times the product of sin(pi x_i)."""
    return exp(-3 * pi**2 * (t + 2.5 * t**2))


def true_error(function, size):
    """Relative, in L2, against `size` times the product of sines."""
    x, w = np.polynomial.legendre.leggauss(14)
    points = np.stack(np.meshgrid(*3 * [(x + 1) / 2], indexing="ij"), axis=-1)
    exact, weights = size * np.sin(pi * points).prod(axis=-1), np.einsum("i,j,k", w, w, w)
    return np.sqrt(np.sum(weights * (function(points) - exact) ** 2) / np.sum(weights * exact**2))


def assert_true(summary, path):
    result = hw.load(path)
    assert result.times == [entry["time"] for entry in summary["times"]]
    for entry in summary["times"]:
        size = amplitude(entry["time"])
        assert true_error(result.at(entry["time"]).function, size) <= entry["error_upper"]
        assert entry["quantities"][0]["lower"] <= size * (2 / pi) ** 3 <= entry["quantities"][0]["upper"]
    last = summary["times"][-1]
    assert all(summary[key] == last[key] for key in ("time", "integral", "quantities"))
    assert summary["error_upper"] == max(entry["error_upper"] for entry in summary["times"])


@pytest.fixture(scope="module")
def whole(module_htwave):
    """The run, which has left u.h5, u.json, u.csv and the checkpoint c.h5."""
    return module_htwave("evolve", *PROBLEM, *SPAN, "--output=u.h5", "--summary=u.json", "--history=u.csv",
                         "--checkpoint=c.h5")


@pytest.fixture
def summary(whole, module_htwave, tmp_path):
    """That of the whole run, whose result is copied as whole.h5."""
    shutil.copy(module_htwave.folder / "u.h5", tmp_path / "whole.h5")
    return json.loads((module_htwave.folder / "u.json").read_text())


def test_each_stored_time_meets_the_tolerance(summary, whole, tmp_path):
    assert_true(summary, tmp_path / "whole.h5")
    assert [entry["time"] for entry in summary["times"]] == TIMES and summary["error_upper"] <= TOL
    for entry in summary["times"]:
        assert entry["error_estimate"] <= entry["error_upper"]
        assert entry["quantities"][0]["upper"] <= (1 + TOL) * entry["quantities"][0]["lower"]
    # The slowest mode decays like exp(-3 pi^2 (1 + 5 t) t) at no time faster than at the end.
    assert (summary["norm_weight"], summary["proven"]) == ("1", True) and -4.5 * pi**2 <= summary["growth_rate"] <= 0
    assert "energy" not in summary and whole.stderr == ""


def test_the_report_and_the_history_follow_the_time(whole, module_htwave):
    lines = whole.stdout.splitlines()
    assert lines[1].split()[:7] == ["slab", "pass", "t", "error", "bound", "estimate", "rank"]
    with open(module_htwave.folder / "u.csv") as file:
        rows = list(csv.DictReader(file))
    assert float(lines[2].split()[2]) == pytest.approx(float(rows[0]["time"]), rel=1e-4)
    assert set(TIMES) <= {float(row["time"]) for row in rows}
    assert lines[-1].startswith("converged: relative L2 error at most") and lines[-2].endswith(" t), proven")
    table = lines[lines.index("integral of (1) u"):][:5]
    info = module_htwave("info", "u.h5").stdout
    assert all(line in info for line in table) and table[3].split()[0] == "0.0333333333333"


def test_eval_takes_a_stored_time_and_no_other(summary, htwave, source_dir):
    for arguments, time in ([], 0.1), (["--time=1/30"], 1 / 30), (["--time=0.03333333333"], 1 / 30):
        value = float(htwave("eval", "whole.h5", "--at=0.5", *arguments).stdout)
        assert value == pytest.approx(amplitude(time), rel=10 * TOL)
    assert message(htwave("eval", "whole.h5", "--at=0.5", "--time=0.05", expect=2)).endswith(
        "--time: 0.05 is not among the stored times, which are 0.02, 0.03333333333333333, 0.1")
    released = source_dir / "tests/fixtures/result-v2.h5"
    assert "not one of an evolution" in message(htwave("eval", released, "--at=0.5", "--time=1", expect=2))


def test_all_times_are_exported(summary, htwave, tmp_path):
    grid = ["export", "whole.h5", "--slice=1,3", "--grid=3"]
    htwave(*grid, "--time=all", "--output=u.csv")
    table = np.genfromtxt(tmp_path / "u.csv", delimiter=",", names=True)
    assert table.dtype.names == ("t", "x1", "x3", "u") and table["t"].tolist() == np.repeat(TIMES, 9).tolist()
    assert table["u"][4::9] == pytest.approx([amplitude(time) for time in TIMES], rel=10 * TOL)
    assert ".vtk.series" in message(htwave(*grid, "--time=all", "--output=u.vtk", expect=2))
    assert "all times" in message(htwave(*grid, "--time=0.1", "--output=u.vtk.series", expect=2))

    (folder := tmp_path / "pictures").mkdir()
    htwave(*grid, "--output", folder / 'a "b".vtk.series')
    series = json.loads((folder / 'a "b".vtk.series').read_text())
    assert series["file-series-version"] == "1.0" and [member["time"] for member in series["files"]] == TIMES
    for member, values in zip(series["files"], table["u"].reshape(3, 9)):
        reader = pytest.importorskip("vtkmodules.vtkIOLegacy").vtkStructuredPointsReader()
        reader.SetFileName(str(folder / member["name"]))
        reader.Update()
        image = reader.GetOutput()
        assert image.GetFieldData().GetArray("TimeValue").GetValue(0) == member["time"]
        assert [image.GetPointData().GetScalars().GetValue(k) for k in range(9)] == values.tolist()


def scale(group, names, factor):
    for name in names:
        group.attrs[f"{name}_mantissa"] *= factor


def test_verify_refutes_what_was_changed(summary, htwave, tmp_path):
    assert htwave("verify", "whole.h5", np=2).stdout.endswith("whole.h5 is not refuted\n")
    with h5py.File(tmp_path / "whole.h5", "r+") as file:
        # The first two keep the file consistent in itself.
        file["times/0/solution/node/0/transfer"][...] *= 1 + 3 * TOL
        scale(file["times/0"], ["integral"], 1 + 3 * TOL)
        scale(file["times/1/quantities/0"], ["lower", "upper"], 1 + 3 * TOL)
        scale(file["times/1"], ["integral"], 1 + 1e-6)
        file["certificate"].attrs["error_upper"] /= 2
    assert [line for line in htwave("verify", "whole.h5", expect=1).stdout.splitlines() if "refuted:" in line] == [
        f"refuted: at t = {1 / 30}, the stated integral is not that of its function",
        "refuted: the bound is below that of a stored time",
        "refuted: at t = 0.02, the error of its function exceeds the stated bound",
        f"refuted: at t = {1 / 30}, the stated and the new interval of quantity 1 are disjoint"]


def test_verify_aims_below_a_small_bound_only_in_doubt(htwave, tmp_path):
    """A bound that is false but far below the tolerance shows only against the finer evolution."""
    htwave.evolve("--dim=2", "--conductivity=1+5*t", "--initial=sin(pi*x1)", "--until=0.1", "--tol=0.1")

    def second_bound(expect):
        return float(htwave("verify", "u.h5", expect=expect).stdout.split("is within ")[1].split(")")[0])

    coarse = second_bound(0)
    with h5py.File(tmp_path / "u.h5", "r+") as file:
        file["solution/node/0/transfer"][...] *= 1.005
        scale(file["times/0"], ["integral"], 1.005)
        scale(file["certificate"], ["integral"], 1.005)
        file["times/0"].attrs["error_upper"] = file["certificate"].attrs["error_upper"] = 1e-4
    assert second_bound(1) <= 1e-3 < coarse


@pytest.mark.parametrize("damage", [
    lambda file: file.pop("times/0/solution"), lambda file: file.pop("times"),
    lambda file: file["times/1"].attrs.update(time=0.01),
    lambda file: file["times/0"].attrs.update(error_upper=np.nan)])
def test_damaged_times_are_refused(summary, htwave, tmp_path, damage):
    with h5py.File(tmp_path / "whole.h5", "r+") as file:
        damage(file)
    assert "whole.h5" in message(htwave("info", "whole.h5", expect=4))
    with pytest.raises(hw.ResultError):
        hw.load(tmp_path / "whole.h5")


def test_a_stopped_and_a_killed_run_resume_to_the_same_bits(summary, htwave, tmp_path):
    stopped = htwave("evolve", *PROBLEM, *SPAN, *RESUME, "--max-iterations=1", "--output=u.h5", "--summary=u.json",
                     expect=3)
    part = json.loads((tmp_path / "u.json").read_text())
    assert 0 < part["time"] < part["until"] == 0.1 and f"ends at t = {part['time']}, short of" in message(stopped)
    assert_true(part, tmp_path / "u.h5")
    assert f"only to t = {part['time']} of 0.1" in htwave("eval", "u.h5", "--at=0.5").stderr
    htwave("verify", "u.h5")

    killed = htwave.start("evolve", *PROBLEM, *SPAN, *RESUME)
    first = (tmp_path / "c.h5").stat().st_ino
    wait_until(lambda: (tmp_path / "c.h5.prev").exists() and (tmp_path / "c.h5.prev").stat().st_ino == first
               or killed.poll() is not None)
    killed.kill()
    killed.wait()
    rest = htwave.evolve(*PROBLEM, *SPAN, *RESUME)
    assert rest["resumed_from"] >= 1 and rest["times"] == summary["times"]
    for group in ("solution", "times"):
        assert contents(tmp_path / "u.h5", group) == contents(tmp_path / "whole.h5", group)


def test_a_finished_run_continues_to_a_later_end_on_three_processes(summary, htwave, module_htwave, tmp_path):
    shutil.copy(module_htwave.folder / "c.h5", tmp_path)
    later = htwave.evolve(*PROBLEM, "--until=0.15", "--times=0.05,0.1", *RESUME, np=3)
    assert later["resumed_from"] == summary["iterations"] and later["error_upper"] <= TOL
    assert [entry["time"] for entry in later["times"]] == [0.05, 0.1, 0.15]
    assert_true(later, tmp_path / "u.h5")
    assert "--until differs" in message(htwave("solve", "--dim=3", "--method=galerkin", *RESUME, expect=2))


def test_a_result_is_an_initial_value_that_is_stored_with_the_problem(summary, htwave, tmp_path):
    start = hw.load(tmp_path / "whole.h5").function
    options = ["--dim=3", "--initial-file=whole.h5", "--until=0.05", *RESUME]
    htwave.evolve(*options, np=2)
    end = hw.load(tmp_path / "u.h5")
    # The error of the start decays no slower than u does.
    assert true_error(end.function, amplitude(0.1) * exp(-0.15 * pi**2)) <= 1.01 * (
        end.error_upper + true_error(start, amplitude(0.1)))
    assert contents(tmp_path / "u.h5", "problem/initial_file") == contents(tmp_path / "whole.h5")
    shutil.copy(tmp_path / "u.h5", tmp_path / "whole.h5")
    htwave("verify", "u.h5")
    assert "--initial-file differs" in message(htwave("evolve", *options, expect=2))


def test_growth_is_announced_before_the_first_slab(htwave):
    """The first mode grows like exp((100 - pi^2) t), which is 10^19.6 at the end, and u decays."""
    run = htwave.start("evolve", "--dim=1", "--reaction=-100", "--initial=sin(6*pi*x1)", "--until=0.5",
                       stderr=subprocess.STDOUT)
    assert run.communicate(timeout=120)[0].startswith("htwave: warning: errors may grow by the factor 1e19.6")
    assert run.returncode == 3


def test_a_quantity_that_cancels_gets_a_warning(htwave):
    run = htwave("evolve", "--dim=1", "--initial=sin(pi*x1)", "--until=0.1", "--quantity=x1-0.5", "--quantity=x1")
    assert "'x1-0.5' is wider than --tol times its value at t = 0.1, since the integral nearly cancels" in message(run)


@pytest.mark.parametrize("command, options", [("solve", []), ("evolve", ["--initial=prod(exp(-x^2))", "--until=0.5"])])
def test_a_chosen_weight_is_printed_and_stored_and_serves_again(htwave, tmp_path, command, options):
    options = ["--dim=2", "--box=-4:4", "--drift=-2*x+0.3*x[i-1]", "--reaction=1", "--tol=1e-2", *options]
    htwave(command, *options, "--output=whole.h5")
    options += RESUME
    first = htwave.solve(*options, "--max-iterations=1", command=command, expect=3)
    assert first["norm_weight"] != "1" and first["proven"]
    with h5py.File(tmp_path / "c.h5") as file:
        assert file["settings"].attrs["chosen_norm_weight"] == first["norm_weight"]
        assert "norm-weight" not in file["problem"].attrs
    assert f"weight is chosen as {first['norm_weight']}\n" in htwave(command, *options, "--output=u.h5").stdout
    assert contents(tmp_path / "u.h5") == contents(tmp_path / "whole.h5")
    assert hw.load(tmp_path / "u.h5").norm_weight == first["norm_weight"]
    assert first["norm_weight"] in htwave("info", "u.h5").stdout
    htwave("verify", "u.h5")

"""Result files that other code has open, that are replaced, or that are damaged."""

import json
import os
import shutil
import stat

import h5py
import htwave as hw
import numpy as np
import pytest

LONG_TEXT = "+".join(["x/100"] * 40)


@pytest.fixture(scope="module")
def originals(module_htwave):
    module_htwave.solve("--dim=2", "--method=galerkin", "--quantity=1", "--point=0.5", name="solve")
    module_htwave("eigen", "--dim=2", "--count=2", "--tol=1e-3", f"--potential={LONG_TEXT}", "--output=eigen.h5")
    return module_htwave.folder


@pytest.fixture
def copy_of(originals, tmp_path):
    return lambda kind: shutil.copy(originals / f"{kind}.h5", tmp_path / "u.h5")


def test_released_results_load(source_dir):
    paths = list(source_dir.glob("tests/fixtures/result*.h5"))
    assert paths and {hw.load(path).data_error for path in paths} == {"enclosed", "estimated"}


def test_the_shift_of_the_norm_is_the_summary_s_and_zero_in_older_files(source_dir, tmp_path):
    u = hw.solve(dim=1, reaction=-5, dirichlet="1+x1", summary=tmp_path / "u.json", quiet=True)
    assert u.norm_shift == json.loads((tmp_path / "u.json").read_text())["norm_shift"] >= 5
    assert hw.load(source_dir / "tests/fixtures/result-dirichlet-v2.h5").norm_shift == 0


def test_h5py_and_the_solver_may_have_one_file_open(copy_of):
    path = copy_of("solve")
    solver = hw.Solver(dim=2, rhs=0, quiet=True)
    energy = solver.solve(rhs_file=path).energy
    assert hw.load(path).status == "converged"
    with h5py.File(path) as file:
        assert hw.solve(dim=2, rhs=0, rhs_file=path, quiet=True).energy == energy
        assert hw.load(path).error_upper == file["certificate"].attrs["error_upper"]
        hw.solve(dim=3, output=path, quiet=True)
    assert hw.load(path).function.dim == 3


def test_a_file_that_is_being_edited_or_was_cut_short(htwave, copy_of):
    with h5py.File(path := copy_of("solve"), "r+") as file:
        file["problem"].attrs["rhs"] = "edited"
        assert hw.load(path).problem["rhs"] == "edited"
        assert "open for writing" in htwave("info", path, expect=4).stderr
        with pytest.raises(OSError, match="open for writing"):
            hw.solve(dim=2, rhs_file=path)
    os.truncate(path, 5000)
    assert "truncated" in htwave("info", path, expect=4).stderr
    with pytest.raises(hw.ResultError, match="truncated"):
        hw.load(path)


def test_writing_syncs_and_keeps_the_mode_and_links(copy_of, tmp_path, monkeypatch):
    path = copy_of("solve")
    result = hw.load(path)
    path.write_text("old")
    path.chmod(0o640)
    (tmp_path / "link.h5").symlink_to(path)
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append((os.fstat(descriptor), path.stat().st_size)))
    result.write(tmp_path / "link.h5")
    (file, size_before), (folder, size_after) = synced
    assert (file.st_ino, file.st_size, size_before) == (path.stat().st_ino, size_after, 3)
    assert folder.st_ino == tmp_path.stat().st_ino and stat.S_IMODE(path.stat().st_mode) == 0o640
    assert hw.load(path).energy == result.energy and sorted(os.listdir(tmp_path)) == ["link.h5", "u.h5"]


def test_only_regular_files_are_read_and_replaced(originals, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    result = hw.load(originals / "solve.h5")
    for path in pipe, tmp_path, tmp_path / "absent/u.h5":
        for action in hw.load, result.write:
            with pytest.raises(OSError, match=path.name):
                action(path)
    assert os.listdir(tmp_path) == ["pipe"] and pipe.is_fifo()


def assert_refused(htwave, *commands):
    """The command comes first, since it has a timeout."""
    for command in commands:
        assert "u.h5" in htwave(*command, "u.h5", expect=4, timeout=60).stderr
    with pytest.raises(hw.ResultError, match="u.h5"):
        hw.load(htwave.folder / "u.h5")


@pytest.mark.parametrize("start, replacement", [
    (0, bytes(64)), (8, bytes(8)), (8, b"\xff" * 8), (16, bytes(512)), (40, bytes(16)), (24, b"\xff" * 8),
    (16, b"\2"), (16, b"\x7f"), (24, b"\3")])
def test_damage_in_the_heap_of_texts(htwave, copy_of, start, replacement):
    """The heap's header takes 16 bytes. The first text follows with its index, its size at byte 24, and 8 bytes."""
    contents = bytearray((path := copy_of("eigen")).read_bytes())
    start += contents.index(b"GCOL")
    contents[start:start + len(replacement)] = replacement
    path.write_bytes(contents)
    assert_refused(htwave, ["info"], ["eval", "--at=0.5"])


def test_a_text_that_zeros_cut_short(htwave, copy_of):
    contents = (path := copy_of("eigen")).read_bytes()
    path.write_bytes(contents.replace(LONG_TEXT.encode(), LONG_TEXT[:11].encode().ljust(len(LONG_TEXT), b"\0")))
    assert_refused(htwave, ["info"], ["verify"])


@pytest.mark.parametrize("kind", ["solve", "eigen"])
def test_a_zeroed_block_anywhere_is_refused_or_changes_nothing(htwave, copy_of, kind):
    def stated():
        described = htwave("info", "u.h5", expect=None, timeout=60)
        assert described.returncode in (0, 4)
        try:
            u = hw.load(path)
        except hw.ResultError:
            return described.stdout, ""
        return described.stdout, repr((u.energy, u.eigenvalues, u.quantities, u.points, u.problem, u.history))

    contents = (path := copy_of(kind)).read_bytes()
    sound = stated()
    for start in range(0, len(contents), 512):
        path.write_bytes((contents[:start] + bytes(512) + contents[start + 512:])[:len(contents)])
        assert all(found in ("", whole) for found, whole in zip(stated(), sound)), start


def put(name, index, value):
    return lambda file: file[name].__setitem__(index, value)


def replace(name, change):
    return lambda file: file.create_dataset(name, data=change(file.pop(name)[()]))


def modify(group, name, value):
    return lambda file: file[group].attrs.modify(name, value)


@pytest.mark.parametrize("kind, damage", [
    *(("eigen", put("eigen/values", (1, column), np.nan)) for column in range(4)),
    ("eigen", put("eigen/values", (0, 0), 1e3)), ("eigen", put("eigen/roots", (0, 0, -1), np.inf)),
    *(("eigen", lambda file, name=name: file.pop(name)) for name in ("eigen/roots", "eigen/values", "eigen")),
    ("eigen", lambda file: file.pop("certificate")),
    ("eigen", replace("eigen/values", lambda values: values[:1])),
    ("eigen", replace("eigen/roots", lambda roots: roots[:, :, :1])),
    ("eigen", replace("eigen/roots", lambda roots: roots.ravel())),
    ("solve", modify("certificate", "error_upper", np.nan)), ("solve", modify("certificate", "error_lower", 2.0)),
    ("solve", modify("certificate", "energy_lower_exponent", 9)), ("solve", modify("certificate", "norm_shift", -1.0)),
    ("solve", modify("certificate", "integral_mantissa", np.nan)),
    ("solve", modify("quantities/0", "upper_mantissa", np.nan)), ("solve", modify("quantities/0", "lower_exponent", 9)),
    ("solve", lambda file: [modify("points/0", name, np.nan)(file) for name in ("value", "value_mantissa")])])
def test_statements_without_a_meaning(htwave, copy_of, kind, damage):
    with h5py.File(copy_of(kind), "r+") as file:
        damage(file)
    assert_refused(htwave, ["info"])


def test_texts_that_other_tools_have_changed_are_read(htwave, copy_of):
    with h5py.File(path := copy_of("solve"), "r+") as file:
        file["problem"].attrs.update(rhs="1+0*x1" * 60000, potential=np.bytes_("0"), weight="", reaction="π")
        file["notes"] = ["a", "bc"]
    assert "π" in htwave("info", "u.h5").stdout
    assert [len(hw.load(path).problem[name]) for name in ("rhs", "potential", "weight")] == [360000, 1, 0]

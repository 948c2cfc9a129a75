"""htwave eval against a slow reference, and how eval, info and export treat bad files."""

from decimal import Decimal

import h5py
import numpy as np
import pytest
from stored_functions import RandomFunction, write_parabolas


def table(text):
    return np.array([line.split() for line in text.splitlines()], dtype=float)


@pytest.fixture
def function(htwave):
    function = RandomFunction(3, seed=1)
    function.write(htwave.folder / "u.h5")
    return function


@pytest.mark.parametrize("dim", [1, 2, 3, 6])
def test_values_and_gradients_match_the_reference(htwave, dim):
    function = RandomFunction(dim, seed=dim)
    function.write(htwave.folder / "u.h5")
    points = np.vstack([function.box.T, function.points(1100)])  # corners, and more than one batch
    np.savetxt(htwave.folder / "points.txt", points)
    values = table(htwave("eval", "u.h5", "--points", "points.txt").stdout)
    gradients = table(htwave("eval", "u.h5", "--points", "points.txt", "--gradient").stdout)
    assert gradients.shape == (len(points), 1 + dim)
    assert np.array_equal(values, gradients[:, :1])
    rows = [0, 1, 2, 63, 64, 700, 1023, 1024, 1101]
    expected = np.array([[function(points[row], derivative) for derivative in [None, *range(dim)]] for row in rows])
    assert (np.abs(gradients[rows] - expected) <= 1e-11 * np.abs(expected).max(axis=0)).all()


@pytest.mark.parametrize("text, point", [
    ("-0.5,0.25,0", [-0.5, 0.25, 0]),
    ("-0.75", [-0.75] * 3),
    ("1/3", [1 / 3] * 3),
    ("[-1/3, pi/12, min(0, 1)]", [-1 / 3, np.pi / 12, 0]),
])
def test_at_prints_17_digits_and_a_warning(htwave, function, text, point):
    run = htwave("eval", "u.h5", "--at", text)
    assert float(run.stdout) == pytest.approx(function(point), rel=1e-12)
    assert len(Decimal(run.stdout).as_tuple().digits) == 17
    assert "does not cover point values" in run.stderr


def test_points_as_a_spreadsheet_saves_them(htwave, function):
    (htwave.folder / "p.csv").write_bytes("x1;x2;x3\r\n-0,5;0,25;0\r\n".encode("utf-16"))
    assert htwave("eval", "u.h5", "--points", "p.csv").stdout == htwave("eval", "u.h5", "--at=-0.5,0.25,0").stdout


@pytest.mark.parametrize("text, warning", [
    ("z,y,x\n0,0.25,-0.5\n", None),
    ("# x3 [m], x2 [m], x1 [m]\n0,0.25,-0.5\n", None),
    (",x,y,z,u\n0,-0.5,0.25,0,9\n", None),
    ("c,b,a\n-0.5,0.25,0\n", "line 1: 'c,b,a' does not name"),
])
def test_a_header_is_obeyed_or_gets_a_warning(htwave, function, text, warning):
    (htwave.folder / "p.csv").write_text(text)
    run = htwave("eval", "u.h5", "--points", "p.csv")
    assert float(run.stdout) == pytest.approx(function([-0.5, 0.25, 0]), rel=1e-12)
    assert warning in run.stderr if warning else "warning" not in run.stderr


@pytest.mark.parametrize("dim, values, words", [(2, [0, 1], "is read as a point"), (3, [1], "is skipped")])
def test_the_column_numbers_of_pandas_get_a_warning(htwave, dim, values, words):
    write_parabolas(htwave.folder / "u.h5", dim, lambda n: 1)
    (htwave.folder / "p.csv").write_text(",".join(map(str, range(dim))) + "\n" + ",".join(["0.5"] * dim) + "\n")
    run = htwave("eval", "u.h5", "--points", "p.csv")
    assert table(run.stdout).ravel() == pytest.approx(values)
    assert f"line 1: this row {words}" in run.stderr and "pandas" in run.stderr


def test_export_takes_the_names_of_coordinates(htwave, function):
    htwave("export", "u.h5", "--slice", "3,1", "--at", "0.25", "--grid", "3", "--output", "a.csv")
    htwave("export", "u.h5", "--slice", "z,X_1", "--at", "1/4", "--grid", "3", "--output", "b.csv")
    assert (htwave.folder / "a.csv").read_text() == (htwave.folder / "b.csv").read_text()


@pytest.mark.parametrize("dim, split, exponent, height", [
    (4096, lambda n: 1, 0, 1.0),  # a deep tree, and a value near 1e-512
    (3000, lambda n: n // 2, 1245, 1.0),  # only the intermediate values are out of range
    (64, lambda n: n // 2, 0, 1e300),
])
def test_values_beyond_the_range_of_a_double(htwave, dim, split, exponent, height):
    write_parabolas(htwave.folder / "u.h5", dim, split, exponent, height)
    value, *gradient = map(Decimal, htwave("eval", "u.h5", "--at", "0.25", "--gradient").stdout.split())
    expected = (Decimal(height) * Decimal("0.75"))**dim * 2**exponent
    assert abs(value / expected - 1) < 1e-11
    assert len(gradient) == dim and all(abs(slope / (expected * 8 / 3) - 1) < 1e-11 for slope in gradient)


@pytest.mark.parametrize("arguments, cause", [
    (["--at", "0,9,0"], "x2 = 9 is outside the box"),
    (["--at", "0,0"], "the dimension is 3"),
    (["--at", "nan"], "--at"),
    (["--at", ""], "--at"),
    (["--points", "outside.txt"], "line 3: x3 = -7 is outside the box"),
    (["--points", "short.txt"], "line 2"),
    ([], "either --at or --points"),
    (["--at", "0", "--points", "short.txt"], "either --at or --points"),
    (["--at", "0", "--at", "0"], "--at is given twice"),
    (["--at", "0", "--grad"], "--grad"),
    (["--at", "0", "v.h5"], "v.h5"),
])
def test_bad_input_gets_one_message_and_no_values(htwave, function, arguments, cause):
    (htwave.folder / "outside.txt").write_text("0 0 0\n\n0 0 -7\n")
    (htwave.folder / "short.txt").write_text("0 0 0\n0 0\n")
    run = htwave("eval", "u.h5", *arguments, expect=2)
    assert cause in run.stderr and run.stderr.count("\n") == 1 and not run.stdout


def test_a_failed_write_is_an_error(htwave, function):
    with open("/dev/full", "w") as full:
        assert "standard output" in htwave("eval", "u.h5", "--at", "0", stdout=full, expect=4).stderr


@pytest.mark.parametrize("command", ["eval", "info", "export"])
def test_help_needs_no_file(htwave, command):
    assert f"Usage: htwave {command}" in htwave(command, "--help").stdout
    assert "result file" in htwave(command, expect=2).stderr


def assert_all_readers_refuse(htwave):
    for arguments in ["eval", "--at", "0.5"], ["info"], ["export", "--slice", "1", "--output", "u.csv"]:
        run = htwave(*arguments, "u.h5", expect=4)
        assert "u.h5" in run.stderr and run.stderr.count("\n") == 1 and not run.stdout
    assert not (htwave.folder / "u.csv").exists()


@pytest.mark.parametrize("name, value", [
    ("@format", "other"), ("@format", None), ("@format_version", 2),
    ("solution", None), ("solution@dim", 3), ("solution@dim", 2**40), ("solution@exponent", 2**62),
    ("solution/children", [[0, 1], [-1, 0], [-1, 1]]),
    ("solution/children", [[1, 7], [-1, 0], [-1, 1]]),
    ("solution/children", [[1, 2], [-1, 0], [-1, 0]]),
    ("solution/children", [[-1, 0], [1, 2], [-1, 1]]),
    ("solution/node/0/transfer", np.ones((1, 1, 2))),
    ("solution/node/0/transfer", np.ones((2, 1, 1))),
    ("solution/node/0/transfer", np.ones(1)),
    ("solution/node/0/transfer", np.full((1, 1, 1), np.nan)),
    ("solution/node/1/legendre", np.ones((1, 0, 1))),
    ("solution/node/1/legendre", None),
    ("solution/node/2/breaks", [1.0, 0.0]),
    ("solution/node/2/breaks", [0.0, 0.5, 1.0]),
    ("solution/node/2/breaks", [0.0, np.inf]),
])
def test_inconsistent_files_give_exit_4(htwave, name, value):
    write_parabolas(htwave.folder / "u.h5", 2, lambda n: 1)
    with h5py.File(htwave.folder / "u.h5", "r+") as file:
        path, _, attribute = name.partition("@")
        owner, key = (file[path or "/"].attrs, attribute) if attribute else (file, path)
        del owner[key]
        if value is not None:
            owner[key] = value
    assert_all_readers_refuse(htwave)


def test_missing_foreign_and_truncated_files_give_exit_4(htwave):
    path = htwave.folder / "u.h5"
    assert_all_readers_refuse(htwave)
    write_parabolas(path, 2, lambda n: 1)
    for contents in path.read_bytes()[:2000], b"", b"dim = 3\n":
        path.write_bytes(contents)
        assert_all_readers_refuse(htwave)

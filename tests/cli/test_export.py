"""htwave export against a slow reference, and through VTK's own reader."""

import numpy as np
import pytest
from stored_functions import RandomFunction, write_parabolas


@pytest.fixture
def function(htwave):
    function = RandomFunction(5, seed=4)
    function.write(htwave.folder / "u.h5")
    return function


def export_csv(htwave, *arguments):
    htwave("export", "u.h5", *arguments, "--output", "u.csv")
    header, *rows = (htwave.folder / "u.csv").read_text().splitlines()
    return header, np.array([row.split(",") for row in rows], dtype=float)


def export_vtk(htwave, *arguments):
    reader = pytest.importorskip("vtkmodules.vtkIOLegacy").vtkStructuredPointsReader()
    run = htwave("export", "u.h5", *arguments, "--output", "u.vtk")
    reader.SetFileName(str(htwave.folder / "u.vtk"))
    reader.Update()
    image = reader.GetOutput()
    values = image.GetPointData().GetScalars()
    rows = np.array([[*image.GetPoint(k), values.GetValue(k)] for k in range(image.GetNumberOfPoints())])
    return rows, image.GetFieldData().GetArray("exponent").GetValue(0), run.stderr


@pytest.mark.parametrize("kept", [[1], [2], [3], [4], [5], [4, 2], [1, 5], [3, 1, 4], [2, 5, 1]], ids=str)
@pytest.mark.parametrize("kind", ["slice", "centre", "marginal"])
def test_grids_match_the_reference(htwave, function, kept, kind):
    names = ",".join(map(str, kept))
    at = function.points(1)[0]
    arguments, others = {"slice": (["--slice", names, "--at", ",".join(map(str, at))], at),
                         "centre": (["--slice", names], function.box.mean(axis=1)),
                         "marginal": (["--marginal", names], [None] * 5)}[kind]
    sizes = [3, 2, 2][:len(kept)]
    header, rows = export_csv(htwave, *arguments, "--grid", ",".join(map(str, sizes)))
    assert header.split(",") == [f"x{i}" for i in kept] + ["marginal" if kind == "marginal" else "u"]
    axes = np.meshgrid(*(np.linspace(*function.box[i - 1], n) for i, n in zip(kept, sizes)), indexing="ij")
    assert np.allclose(rows[:, :-1].T, [axis.ravel(order="F") for axis in axes], rtol=0, atol=1e-15)
    expected = [function([dict(zip(kept, row)).get(i + 1, others[i]) for i in range(5)]) for row in rows]
    assert rows[:, -1] == pytest.approx(expected, abs=1e-11 * np.abs(expected).max())


def test_a_function_of_one_coordinate_is_its_own_marginal(htwave):
    write_parabolas(htwave.folder / "u.h5", 1, None)
    x, values = export_csv(htwave, "--marginal", "x1")[1].T
    assert len(x) == 101 and values == pytest.approx(4 * x * (1 - x), abs=1e-15)


@pytest.mark.parametrize("kept, grid", [("2", "7"), ("5,1", "4,3"), ("1,3,4", "3,4,5")])
def test_vtk_reads_the_same_points_and_values(htwave, function, kept, grid):
    expected = export_csv(htwave, "--slice", kept, "--grid", grid)[1]
    rows, exponent, _ = export_vtk(htwave, "--slice", kept, "--grid", grid)
    axes = expected.shape[1] - 1
    assert exponent == 0 and np.array_equal(rows[:, -1], expected[:, -1])
    assert np.allclose(rows[:, :axes], expected[:, :axes], rtol=0, atol=1e-14)


def test_vtk_values_beyond_a_double_get_an_exponent(htwave):
    write_parabolas(htwave.folder / "u.h5", 2001, lambda n: n // 2)
    rows, exponent, message = export_vtk(htwave, "--marginal", "7", "--grid", "3")
    assert np.log2(rows[1, -1]) + exponent == pytest.approx(2000 * np.log2(2 / 3), abs=1e-9)
    assert f"2^{exponent}" in message


@pytest.mark.parametrize("arguments, cause", [
    ("--slice 6 --output u.csv", "--slice"),
    ("--marginal 0 --output u.csv", "--marginal"),
    ("--slice 1,1 --output u.csv", "x1 is named twice"),
    ("--slice 1,2,3,4 --output u.csv", "1 to 3"),
    ("--output u.csv", "either --slice or --marginal"),
    ("--slice 1 --marginal 2 --output u.csv", "either --slice or --marginal"),
    ("--marginal 1 --at 0 --output u.csv", "--at has no effect"),
    ("--slice 1 --at 9 --output u.csv", "outside the box"),
    ("--slice 1 --grid 1 --output u.csv", "--grid"),
    ("--slice 1,2 --grid 2,2,2 --output u.csv", "--grid"),
    ("--slice 1,2,3 --grid 2000000 --output u.csv", "limit"),
    ("--slice 1", "--output"),
    ("--slice 1 --output u.h5", ".csv or .vtk"),
])
def test_bad_input_touches_no_file(htwave, function, arguments, cause):
    run = htwave("export", "u.h5", *arguments.split(), expect=2)
    assert cause in run.stderr and run.stderr.count("\n") == 1
    assert [path.name for path in htwave.folder.iterdir()] == ["u.h5"]


def test_the_result_is_never_overwritten(htwave, function):
    function.write(htwave.folder / "u.csv")
    assert "result file" in htwave("export", "u.csv", "--slice", "1", "--output", "./u.csv", expect=2).stderr


def test_an_unwritable_output_gives_exit_4(htwave, function):
    assert "none/u.csv" in htwave("export", "u.h5", "--slice", "1", "--output", "none/u.csv", expect=4).stderr

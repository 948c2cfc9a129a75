"""The Python module: its values against a slow reference and the command, and what its plots show."""

import io
import shutil
import subprocess
import sys

import h5py
import matplotlib
import numpy as np
import pytest
from htwave import Function, ResultError, Wide, load, plot
from stored_functions import RandomFunction, write_parabolas

matplotlib.use("agg")


def read_function(path):
    with h5py.File(path) as file:
        return Function(file["solution"])


@pytest.fixture(scope="module")
def summary(module_htwave):
    return module_htwave.solve("--dim", 3, "--tol", 1e-2, "--box=-1:2", "--quantity", "x1")


@pytest.fixture(scope="module")
def path(module_htwave, summary):
    return module_htwave.folder / "u.h5"


@pytest.mark.parametrize("dim", [1, 2, 5])
def test_values_match_the_reference(tmp_path, dim):
    reference = RandomFunction(dim, seed=dim)
    reference.write(tmp_path / "u.h5")
    function = read_function(tmp_path / "u.h5")
    points = np.vstack([reference.box.T, reference.points(2098)]).reshape(3, 700, dim)
    values = function(points)
    assert values.shape == (3, 700) and function(np.empty((0, dim))).shape == (0,)
    for index in (0, 0), (0, 1), (1, 5), (2, 699):
        assert values[index] == pytest.approx(reference(points[index]), abs=1e-12 * np.abs(values).max())
    assert function(0.25) == pytest.approx(reference([0.25] * dim), rel=1e-10)


def test_a_slice_holds_the_values_on_its_grid(tmp_path):
    reference = RandomFunction(4, seed=3)
    reference.write(tmp_path / "u.h5")
    (rows, columns), values = read_function(tmp_path / "u.h5").slice([3, 1], at=[0.1, 0, -0.2, 0], points=50)
    for i, j in (0, 49), (7, 20), (49, 3):
        assert values[i, j] == pytest.approx(reference([0.1, columns[j], -0.2, rows[i]]), rel=1e-9)


def test_values_beyond_the_range_of_a_double(tmp_path):
    write_parabolas(tmp_path / "u.h5", 1100, lambda n: 1)
    mantissa, exponent = read_function(tmp_path / "u.h5").frexp(0.1)
    assert np.log2(mantissa) + exponent == pytest.approx(1100 * np.log2(0.36), abs=1e-9)


def test_wide_numbers_are_ordered_and_formatted_as_numbers():
    assert Wide(0.9, -3000) < Wide(0.5, -2999) <= Wide(1, -3000) < 1e-300 and 0.25 >= Wide(0.5, -1) > Wide(-0.5, 9)
    assert (np.float64(0.2) <= Wide(0.5, -1)) is True
    assert (f"{Wide(0.5, -1999):.3e}", f"{Wide(0.5, -1):.1e}") == ("8.710e-603", "2.5e-01")
    assert tuple(Wide(0.5, 3)) == (0.5, 3)


def test_a_result_agrees_with_the_summary_and_the_command(module_htwave, summary, path):
    result = load(path)
    assert (result.status, result.error_lower, result.error_upper) == (
        "converged", summary["error_lower"], summary["error_upper"])
    assert float(result.integral) == summary["integral"] and float(result.energy.upper) == summary["energy"]["upper"]
    assert float(result.quantities["x1"].lower) == summary["quantities"][0]["lower"]
    assert result.problem["box"] == "-1:2" and result.function.box.tolist() == [[-1, 2]] * 3
    assert result.function.ranks.max() == summary["max_rank"]
    assert sum(map(len, result.wavelets)) == summary["coefficients"]
    printed = float(module_htwave("eval", path, "--at=-0.3,1,1.9").stdout)
    assert result.function([-0.3, 1, 1.9]) == pytest.approx(printed, rel=1e-12)


def test_reading_needs_no_compiled_part(source_dir, path):
    script = "import htwave, sys; print(htwave.load(sys.argv[1]).function(0.5)); htwave.solve(dim=2)"
    run = subprocess.run([sys.executable, "-B", "-c", script, path], cwd=source_dir / "src/python",
                         capture_output=True, text=True, timeout=120)
    assert float(run.stdout) == pytest.approx(load(path).function(0.5), rel=1e-12)
    assert run.stderr.splitlines()[-1].startswith("ImportError: solving needs the compiled part")


def test_bad_arguments_raise_value_error(path):
    result = load(path)
    for points, cause in ([0, 0, 2.5], "outside"), (np.nan, "outside"), ([0, 0], "shape"):
        with pytest.raises(ValueError, match=cause):
            result.function(points)
    for coordinates in [], [3], [1, 1], [0, 1, 2]:
        with pytest.raises(ValueError, match="coordinates"):
            plot.slice(result, coordinates)


@pytest.mark.parametrize("damage", [
    lambda file: file.attrs.modify("format_version", 2),
    lambda file: file.attrs.pop("format"),
    lambda file: file.pop("solution/node/1"),
    lambda file: file["solution/children"].write_direct(np.zeros((5, 2), dtype=int)),
])
def test_damaged_files_raise_result_error(tmp_path, path, damage):
    with h5py.File(shutil.copy(path, tmp_path), "r+") as file:
        damage(file)
    with pytest.raises(ResultError, match="u.h5"):
        load(tmp_path / "u.h5")


def test_plots_show_the_result(path):
    result = load(path)
    assert np.array_equal(plot.convergence(result).lines[0].get_ydata(), result.history["error_upper"])
    assert sorted(int(text.get_text()) for text in plot.ranks(result).texts) == sorted(result.function.ranks)
    dots = plot.wavelets(result, 2).collections[0].get_offsets()
    assert sorted(dots.tolist()) == sorted(result.wavelets[2][:, [1, 0]].tolist())
    x, values = plot.slice(result, [1], at=0).lines[0].get_data()
    assert values[60] == pytest.approx(result.function([0, x[60], 0]))


def test_the_overview_shows_itself_in_a_notebook_and_suits_matplotlib_3_5(path, monkeypatch):
    def only_for_matplotlib(figure):
        assert "htwave" not in sys._getframe(1).f_globals["__name__"], "layout engines came with matplotlib 3.6"
        return engine(figure)

    engine = getattr(matplotlib.figure.Figure, "get_layout_engine", None)
    monkeypatch.setattr(matplotlib.figure.Figure, "get_layout_engine", only_for_matplotlib, raising=False)
    assert matplotlib.image.imread(io.BytesIO(plot.overview(load(path))._repr_png_())).shape[:2] == (700, 1000)


@pytest.mark.parametrize("problem", [["--dim", 1], ["--dim", 2, "--rhs", 0], ["--dim", 3, "--tree", "linear"]])
def test_the_overview_is_drawn_without_warnings(htwave, source_dir, problem):
    htwave.solve(*problem, "--tol", 0.1)
    run = subprocess.run([sys.executable, "-B", "-m", "htwave", htwave.folder / "u.h5", htwave.folder / "u.png"],
                         cwd=source_dir / "src/python", capture_output=True, text=True, timeout=120)
    assert run.returncode == 0 and "Warning" not in run.stderr, run.stderr
    assert matplotlib.image.imread(htwave.folder / "u.png").shape[:2] == (700, 1000)

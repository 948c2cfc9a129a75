"""htwave.force_field and htwave.taylor_series."""

import itertools

import htwave as hw
import numpy as np
import pytest

FREQUENCIES = [1000, 1500.5, 3000]
ROWS = [(1, 1, 2, -60.0), (1, 2, 3, 25.5), (3, 3, 3, 3, 48.0), (1, 1, 2, 2, 8.0)]
POTENTIAL = "500.0*x1^2+750.25*x2^2+1500.0*x3^2-30.0*x1^2*x2+25.5*x1*x2*x3+2.0*x1^2*x2^2+2.0*x3^4"


def potential(*tables, **options):
    return hw.force_field(FREQUENCIES, *tables, **options)["interaction"]


def test_a_table_gives_the_taylor_series_with_all_its_permutations():
    random = np.random.default_rng(1)
    cubic, quartic = (sum(raw.transpose(order) for order in itertools.permutations(range(raw.ndim)))
                      for raw in (random.normal(size=(3,) * n) for n in (3, 4)))
    x = random.normal(size=3)
    exact = FREQUENCIES @ x**2 / 2 + cubic @ x @ x @ x / 6 + quartic @ x @ x @ x @ x / 24
    every = [(*np.add(index, 1), full[index]) for full in (cubic, quartic) for index in np.ndindex(full.shape)]
    for tables in [cubic, quartic], [every], [[row for row in every if list(row[:-1]) == sorted(row[:-1])]]:
        value = eval(potential(*tables).replace("^", "**"), dict(zip(("x1", "x2", "x3"), x)))
        assert value == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize("tables, options", [
    ([ROWS], {}),
    ([np.array(ROWS[:2]), np.array(ROWS[2:])], {}),
    ([{row[:-1]: row[-1] for row in ROWS}], {}),
    ([[(row[:-1], row[-1]) for row in ROWS]], {}),
    ([ROWS, [(2, 1, 1, -60), (1, 1, 0.0)]], {}),
    ([[(*np.subtract(row[:-1], 1), row[-1]) for row in ROWS]], dict(first_mode=0)),
    ([[(1, 1, 2, 0, -60), (1, 2, 3, np.nan, 25.5), *ROWS[2:]]], dict(first_mode=1)),
    ([[(len(row) - 1, *row) for row in ROWS]], dict(order_column=True)),
    ([{"1 1 2": -30, "3,2,1": 25.5, (3, 3, 3, 3): 2, (1, 2, 1, 2): 2}], dict(derivatives=False))])
def test_all_forms_of_a_table_agree(tables, options):
    assert potential(*tables, **options) == POTENTIAL


@pytest.mark.parametrize("text, encoding", [
    ("# cubic\n1 1 2 -60\n\n1\t2\t3  25.5 ! resonant\n3 3 3 3 4.8D+01\n1.0e0 1.0e0 2.0e0 2.0e0 8.0e0\n", "ascii"),
    ('"i","j","k","l","phi / cm-1"\r\n1,1,2,,-60\r\n1,2,3,,25.5\r\n3,3,3,3,48\r\n1,1,2,2,8\r\n', "utf-8-sig"),
    ("Cubic: 2\n1;1;2;\N{MINUS SIGN}60,0\n1;2;3;25,5\n-----\nQuartic: 2\n3;3;3;3;48\n1;1;2;2;8\n", "utf-16")])
def test_files_are_read_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "f.txt").write_bytes(text.encode(encoding))
    assert potential(tmp_path / "f.txt") == potential(str(tmp_path / "f.txt")) == POTENTIAL


@pytest.mark.parametrize("table, options, message", [
    ([(0, 0, 1, 5)], {}, "row 0 has the mode 0: give first_mode=0"),
    ([(0, 1, 1, 5)], dict(first_mode=1), "0 is no mode from 1 to 3"),
    ([(1, 1, 3, 5)], dict(first_mode=0), "3 is no mode from 0 to 2"),
    ([(1, 1, 2, 1.5, 0.3)], {}, "1.5 is no mode"),
    ([(1, 1, 2, 5), (1, 2, 1, 6)], {}, "row 1 has the same modes as the table, row 0, but the value 6.0"),
    ([(1, 1, 2, 5), (1, 2, 1, 5)], dict(derivatives=False), "give each only once"),
    ([(3, 1, 1, 2, 5), (3, 1, 2, 2, 5)], {}, "order_column=True"),
    ([(4, 1, 1, 2, 5)], dict(order_column=True), "the order 4, but has 3 modes"),
    ([(2, 2, 1500.5)], {}, "harmonic constant"),
    ([(1, 1, 2, np.nan)], {}, "not finite"),
    ([(1, 1, 2, 1j)], {}, "no real number"),
    (np.ma.masked_equal([(1, 1, 2, 5)], 5), {}, "no real number"),
    ((1, 1, 2, 5.0), {}, "a single row goes in a list"),
    (np.ones((2, 2, 2)), {}, r"the shape \(3, 3, 3\)"),
    (5, {}, "not int"),
    (ROWS, dict(first_mode=2), "first_mode must be 0 or 1")])
def test_a_bad_table_is_refused(table, options, message):
    with pytest.raises(ValueError, match=message):
        potential(table, **options)


@pytest.mark.parametrize("text, message", [("1 1 2 5\nl 2 3 4.0\n", "f.txt, line 2: 'l' is no real number"),
                                           ("1 1 2 5\nf112 4.5\n", "line 2"), ("i j k\n", "no row of numbers")])
def test_a_bad_line_is_not_taken_for_a_heading(tmp_path, text, message):
    (tmp_path / "f.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        potential(tmp_path / "f.txt")


@pytest.mark.parametrize("frequencies", [[], [[1, 2]], [1, -2], [1, np.nan], [1, 2j], ["1"], 5])
def test_bad_frequencies_are_refused(frequencies):
    with pytest.raises(ValueError, match="frequencies"):
        hw.force_field(frequencies)


def test_a_dipole_may_have_terms_of_any_order():
    assert hw.taylor_series(2, {(): 1.5, 2: -0.1, (1, 1): 0.5}) == "1.5-0.1*x2+0.25*x1^2"
    assert hw.taylor_series(2) == "0"


def test_the_levels_of_a_quadratic_field_are_those_of_its_normal_modes():
    result = hw.eigen(**hw.force_field([1000, 1500], [(1, 2, 200)]), count=3, tol=1e-7, quiet=True)
    modes = np.sort(np.sqrt(np.linalg.eigvals(np.diag([1000, 1500]) @ [[1000, 200], [200, 1500]])))
    for level, exact in zip(result.eigenvalues, modes.sum() / 2 + np.array([0, *modes])):
        assert level.lower <= exact <= level.upper

"""The table of bounds that a notebook shows for a result."""

import math
from dataclasses import replace
from fractions import Fraction
from xml.etree import ElementTree

import htwave as hw
import numpy as np
import pytest

ASSUMED = "if no eigenvalue was missed"


def shown(result):
    """The caption, the rows by their first cell, and the remarks."""
    table = ElementTree.fromstring(result._repr_html_())
    assert {element.tag for element in table.iter()} == {"table", "caption", "tr", "td"}
    rows = [[cell.text for cell in row] for row in table.iter("tr")]
    return table[0].text, {row[0]: row[1:] for row in rows if row[1:]}, " ".join(row[0] for row in rows if not row[1:])


def encloses_tightly(text, lower, upper, digits=13):
    first, last = map(Fraction, text.strip("[]").split(", "))
    lower, upper = (Fraction(end.mantissa) * Fraction(2)**end.exponent if isinstance(end, hw.Wide) else Fraction(end)
                    for end in (lower, upper))
    unit = Fraction(10)**(1 - digits)
    return lower - unit * abs(lower) <= first <= lower and upper <= last <= upper + unit * abs(upper)


@pytest.fixture(scope="module")
def u():
    return hw.solve(dim=2, tol=1e-2, quantity="x1", point=0.5, quiet=True)


def test_a_solve_shows_its_intervals_and_calls_a_point_value_estimated(u):
    caption, rows, remarks = shown(u)
    assert (caption, remarks) == ("htwave result: converged, dimension 2", "")
    assert {name: row[1] for name, row in rows.items()} == {
        "relative energy error": "certified", "energy": "certified", "quantity x1": "certified",
        "u at point 1": "estimated"}
    assert encloses_tightly(rows["relative energy error"][0], u.error_lower, u.error_upper, digits=3)
    assert encloses_tightly(rows["energy"][0], *u.energy)
    assert encloses_tightly(rows["quantity x1"][0], *u.quantities["x1"])
    assert float(rows["u at point 1"][0].split(",")[0]) == pytest.approx(u.points[0].value, rel=1e-12)


@pytest.mark.parametrize("exponent", [-5000, 0, 5000])
@pytest.mark.parametrize("ends", [(2 / 3, 2 / 3), (-2 / 3, -1 / 3), (0.0, 0.5), (1 - 1e-16, 1 - 1e-16)])
def test_ends_are_rounded_outwards_at_any_size(u, ends, exponent):
    energy = hw.Interval(*(hw.Wide(end, exponent) for end in ends))
    assert encloses_tightly(shown(replace(u, energy=energy))[1]["energy"][0], *energy)


def test_a_run_without_a_bound_says_so(u):
    caption, rows, _ = shown(replace(u, status="interrupted", error_lower=0.0, error_upper=math.inf))
    assert "interrupted" in caption and rows["relative energy error"][0] == "[0, inf]"


def test_what_the_bounds_rest_on_is_said(u):
    _, rows, remarks = shown(replace(u, proven=False, norm_weight="exp(x1)", norm_shift=2.5))
    assert {row[1] for row in rows.values()} == {ASSUMED, "estimated"}
    assert "weight exp(x1)" in remarks and "operator plus 2.5" in remarks


@pytest.mark.parametrize("option", ["rhs", "quantity"])
def test_a_callable_makes_the_data_s_error_an_estimate(option):
    result = hw.solve(dim=1, tol=1e-2, quiet=True, **{option: hw.Product(np.cos)})
    assert result.data_error == "estimated" and "data is estimated" in shown(result)[2]


def test_texts_are_escaped_and_shortened(u):
    text = '<b>x1</b> & "x2"'
    caption, rows, remarks = shown(replace(u, status=text, norm_weight=text,
                                           quantities={text: u.energy, "x1+" * 1000: u.energy}))
    assert text in caption and f"quantity {text}" in rows and text in remarks and max(map(len, rows)) < 80


def test_parameters_add_the_deviations(source_dir):
    result = hw.load(source_dir / "tests/fixtures/result-parameters-v2.h5")
    caption, rows, _ = shown(result)
    assert f"{result.function.parameters} random parameter" in caption and result.deviations
    for name, interval in result.deviations.items():
        assert encloses_tightly(rows[f"standard deviation of {name}"][0], *interval)


def test_eigenvalues_say_which_ends_are_proven():
    result = hw.eigen(dim=1, count=2, tol=1e-3, quiet=True)
    first, second = result.eigenvalues
    rows = shown(result)[1]
    assert [row[1] for row in rows.values()] == ["certified", "proven", "proven"]
    assert encloses_tightly(rows["eigenvalue 2"][0], second.lower, second.upper)

    rows = shown(replace(result, eigenvalues=[first] * 20 + [second._replace(proven=False)] + [first] * 9))[1]
    assert rows["relative width"][1] == ASSUMED
    assert list(rows)[-3:] == ["eigenvalue 8", "21 more in .eigenvalues", "eigenvalue 30"]
    assert ASSUMED in shown(replace(result, eigenvalues=[first._replace(proven=False)]))[1]["eigenvalue 1"][1]


def test_an_evolution_shows_each_time_and_keeps_its_estimate_apart():
    heat = hw.evolve(dim=1, initial="sin(pi*x1)", until=0.2, times=[0.1], quantity="1", tol=1e-2, quiet=True)
    for result in heat, heat.at(0.1):
        rows = shown(result)[1]
        assert len(rows) == len(result.times) + 2 and rows["largest relative L2 error"][1] == "estimated"
        assert encloses_tightly(rows[f"quantity 1 at t = {result.times[-1]}"][0], *result.quantities["1"])
        for time in result.times:
            text, standing = rows[f"relative L2 error at t = {time}"]
            bound = heat.at(time).error_upper
            assert standing == "certified" and bound <= float(text.removeprefix("at most ")) <= 1.01 * bound

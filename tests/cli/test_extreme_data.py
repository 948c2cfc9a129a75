"""Data that are constant, zero, tiny or huge in disguise. A run may refuse some of them, but states nothing false."""

import json
import math

import pytest

from runs import message


def energy_of(htwave, options, **more):
    energy = htwave.solve(*options.split(), **more)["energy"]
    return energy["lower"], energy["upper"]


def overlap(first, second):
    return first[0] <= second[1] and second[0] <= first[1]


@pytest.mark.parametrize("data, integral", [("prod(i==1?x:2)", 1), ("y*max(x,2)", 1), ("y+max(x-2,0)", 0.5)])
def test_a_factor_that_is_constant_on_the_box_keeps_its_value(htwave, data, integral):
    assert htwave.solve("--dim", 2, "--rhs", 0, "--dirichlet", data)["integral"] == pytest.approx(integral)


@pytest.mark.parametrize("options, least_energy", [
    ("--dim 2 --box 0:1,-1:1 --rhs 0 --dirichlet (x<0.5?x:1-x)*sin(y)/y", 0.1),
    ("--dim 2 --rhs 0 --dirichlet (x<0.5?x:1-x)*exp(160*y*(1-y)) --max-iterations 3", 0.1),
    ("--dim 1 --rhs 0 --dirichlet 1e18*(exp(1e-18*x)-1)", 1),
    ("--dim 1 --box 1e-9:1 --rhs 0 --boundary ND --neumann (1-cos(x))/x^2", 0.249),
    ("--dim 1 --rhs (x+1e17+1)*x-(x+1e17)*x", 1 / 45),
    ("--dim 2 --box 400:401 --conductivity 1+(1e-174*exp(x))*(1e-174*exp(y)) --tol 0.1", 0.0197),
])
def test_data_that_doubles_cannot_hold_are_not_taken_for_zero(htwave, options, least_energy):
    run = htwave("solve", *options.split(), "--summary", "u.json", expect=None)
    assert run.returncode in (0, 2, 3)
    if run.returncode != 2:
        energy = json.loads((htwave.folder / "u.json").read_text())["energy"]
        assert energy["upper"] is None or energy["upper"] >= least_energy
        assert "conductivity" not in options or energy["lower"] < 0.02


@pytest.mark.parametrize("options", ["--dim 2 --box 1:2 --conductivity prod(1+x) --rhs {}",
                                     "--dim 2 --box 1:2 --rhs 0 --boundary DD,DN --neumann {} --tol 0.03",
                                     "--dim 1 --box 1:2 --dirichlet {}"])
@pytest.mark.parametrize("written, plain", [("1e174*exp(-400*x1)", "1e174*exp(-400)*exp(400-400*x1)"),
                                            ("1e-174*exp(200*x1)", "1e-174*exp(400)*exp(200*x1-400)")])
def test_a_factor_may_be_too_small_or_large_to_square(htwave, options, written, plain):
    assert overlap(energy_of(htwave, options.format(written)), energy_of(htwave, options.format(plain)))


@pytest.mark.parametrize("options", ["--conductivity prod(1+x) --rhs cos(x1)*x2*x3-x1*x2*x4",
                                     "--interaction 30*cos(x1)*x2*x3+90*x1*x2*x4"])
def test_a_large_multiple_of_zero_changes_nothing(htwave, options):
    options = f"--dim 4 --tol 1e-2 {options}"
    assert overlap(energy_of(htwave, options), energy_of(htwave, options + "+1e20*(x1>2)*x2*(x3+x4)", np=2))


def test_dirichlet_data_must_vanish_at_a_pole(htwave):
    run = htwave("solve", "--dim", 1, "--rhs", 0, "--potential", "1/x", "--dirichlet", "0.001+x", expect=2)
    assert "must vanish" in message(run)
    lower, upper = energy_of(htwave, "--dim 1 --rhs 0 --potential 2/x^2 --dirichlet x")  # u = x^2
    assert lower <= 2 <= upper


def test_a_narrow_negative_conductivity_is_refused(htwave):
    run = htwave("solve", "--dim", 2, "--box", "-1:1", "--conductivity", "1-2*(abs(x)<1e-20)+x^2*y^2", expect=2)
    assert "must be positive" in message(run)


def test_a_conductivity_may_vanish_like_the_squared_distance(htwave):
    """u = x - 1/2."""
    lower, upper = energy_of(htwave, "--dim 1 --conductivity x^2-x^3 --boundary NN --rhs 3*x^2-2*x")
    assert lower <= 1 / 12 <= upper and math.isclose(lower, upper, rel_tol=1e-5)


@pytest.mark.parametrize("options", ["--dim 1 --weight x --neumann 3*(side==1)",
                                     "--dim 2 --weight where(i==1,x,1) --neumann 3*(i==1)*(side==1)"])
def test_a_flux_passes_the_face_opposite_a_vanishing_weight(htwave, options):
    """u = 3/2 x^2 solves -(x^2 u')' + u = -15/2 x^2, with the flux 3 at x = 1."""
    lower, upper = energy_of(htwave, f"{options} --boundary NN --reaction 1 --rhs -7.5*x1^2")
    assert lower <= 9 / 4 <= upper and math.isclose(lower, upper, rel_tol=1e-5)


def test_a_well_beside_a_pole_is_no_negative_pole(htwave):
    """The positive function (1 - x)^2 has the eigenvalue -5."""
    htwave("eigen", "--dim", 1, "--boundary", "ND", "--conductivity", "x", "--potential", "2*x/(1-x)^2-2/(1-x)-5",
           "--tol", 1e-2, "--summary", "u.json")
    found = json.loads((htwave.folder / "u.json").read_text())["eigenvalues"][0]
    assert found["lower"] <= -5 <= found["upper"]

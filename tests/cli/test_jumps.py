"""Data that jump across planes, in the spellings that people use, and stored functions as loads."""

import math

import pytest


def assert_encloses(interval, exact):
    assert interval["lower"] <= exact * (1 + 1e-9) and exact * (1 - 1e-9) <= interval["upper"]


@pytest.mark.parametrize("conductivity", ["4^((x<0.3)*(y<2))", "max(x,y-2)<0.3 ? 4 : 1", "1/(1-0.75*(x<0.3 || y>2))"])
def test_two_layers(htwave, conductivity):
    """The flux is 1 - x, and the energy is the integral of its square over k."""
    summary = htwave.solve("--dim", 2, "--boundary", "DN,NN", "--conductivity", conductivity)
    assert_encloses(summary["energy"], (1 - 0.7**3) / 12 + 0.7**3 / 3)
    assert summary["data_error"] == "enclosed"


def test_a_checkerboard_with_its_own_values_as_the_load(htwave):
    """u = 1, so the energy is the mean of the interaction."""
    board = "mod(floor(4*x)+floor(4*y),2) ? 5 : 1"
    summary = htwave.solve("--dim", 2, "--boundary", "NN", "--interaction", board, "--rhs", board)
    assert_encloses(summary["energy"], 3)
    htwave("verify", "u.h5")


def test_negative_squares_count_with_their_least_value(htwave):
    """Their sum is -15 everywhere, and the lowest eigenvalue without them is 2 pi^2."""
    squares = "".join(f"-15*({x})*({y})" for x in ("x<0.5", "x>=0.5") for y in ("y<0.3", "y>=0.3"))
    summary = htwave.solve("--dim", 2, "--interaction", squares, "--rhs", "2*sin(pi*x)*sin(pi*y)")
    assert_encloses(summary["energy"], 1 / (2 * math.pi**2 - 15))
    htwave.solve("--dim", 2, "--tol", 0.1, "--interaction", "-15*(x<0.5)*(y<0.3)-14*(x>=0.5)*(y<0.6)-13*(x<0.2)*(y>.7)")


@pytest.mark.parametrize("method", ["richardson", "galerkin"])
def test_a_stored_function_with_any_breaks_is_exact_as_a_load(htwave, method):
    """The load x < 0.3 has the sine coefficients sqrt(2) (1 - cos(0.3 k)) / k, and each solve divides them by k^2."""
    htwave.solve("--dim", 1, "--method", "galerkin", "--rhs", "x<0.3", "--tol", 1e-9)
    (htwave.folder / "u.h5").rename(htwave.folder / "g.h5")
    summary = htwave.solve("--dim", 1, "--method", method, "--rhs", 0, "--rhs-file", "g.h5", "--tol", 1e-5)
    modes = [k * math.pi for k in range(1, 2000)]
    assert_encloses(summary["energy"], sum(2 * (1 - math.cos(0.3 * k)) ** 2 / k**8 for k in modes))
    assert summary["data_error"] == "enclosed"

"""Poles, steep walls and coefficients that vanish, alone and with boundary data."""

import json
import math

import numpy as np
import pytest

from runs import message


def encloses(interval, value, digits=1e-12):
    return interval["lower"] - digits * abs(value) <= value <= interval["upper"] + digits * abs(value)


def lowest_eigenvalue(htwave, options):
    htwave("eigen", "--dim", 1, *options.split(), "--summary", "u.json")
    return json.loads((htwave.folder / "u.json").read_text())["eigenvalues"][0]


@pytest.mark.parametrize("command", [
    "eigen --dim 1 --boundary RD --robin 1 --conductivity x",
    "solve --dim 1 --boundary RD --robin 100 --conductivity x --quantity 1",
    "solve --dim 1 --boundary DR --robin 1 --conductivity (1-x)^2",
])
def test_the_diffusion_may_not_vanish_at_a_robin_face(htwave, command):
    assert "only at a Neumann face" in message(htwave(*command.split(), "--tol", 0.5, expect=2))


def test_a_robin_face_without_a_spring_is_a_neumann_face(htwave):
    """The eigenvalue is a quarter of the square of the first zero of Bessel's J_0."""
    found = lowest_eigenvalue(htwave, "--boundary RR --robin 1e9*side --conductivity x --tol 1e-4")
    assert encloses(found, 2.404825557695773**2 / 4, 1e-8)


@pytest.mark.parametrize("options, value", [
    ("--box -pi/2:pi/2 --potential 2/cos(x)^2", 4),  # u = cos(x)^2
    ("--box 0:pi --potential 2/sin(x)^2", 4),
    ("--box -20:20 --potential 25*(1-exp(-x))^2", 4.75),  # Morse's oscillator
    # The others are from finite differences, extrapolated from 4000 and 8000 cells.
    ("--box -7:7 --potential exp(x^2)", 2.3563712),
    ("--box 0:8 --diffusion 0.01 --potential 1/x^12-2/x^6", -0.5009729),
    ("--box 0.01:8 --diffusion 0.01 --potential 1/x^12-2/x^6", -0.5009729),
    ("--box 0:8 --potential x^2+1/x^4", 4.494178),
])
def test_eigenvalues_beside_a_steep_wall(htwave, options, value):
    assert encloses(lowest_eigenvalue(htwave, options + " --tol 1e-4"), value, 1e-7)


@pytest.mark.parametrize("options, energy", [
    ("--box -pi/2:pi/2 --potential 2/cos(x)^2 --rhs 4*cos(x)^2", 1.5 * math.pi),
    ("--box -20:20 --potential 25*(1-exp(-x))^2 --rhs 4.75*exp(-4.5*x-5*exp(-x))", 4.75 * math.factorial(8) / 1e9),
])
def test_solutions_beside_a_steep_wall(htwave, options, energy):
    """The loads are the lowest eigenfunctions times their eigenvalues."""
    assert encloses(htwave.solve("--dim", 1, *options.split())["energy"], energy, 1e-9)


@pytest.mark.parametrize("potential, integral", [("sin(x)/x", 0.946083070367183), ("x^-0.25", 4 / 3), ("-log(x)", 1)])
def test_the_lifting_may_be_the_solution_of_a_singular_load(htwave, potential, integral):
    summary = htwave.solve("--dim", 1, "--potential", potential, "--rhs", potential, "--dirichlet", 1)
    assert encloses(summary["energy"], integral) and summary["integral"] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("options", ["--conductivity prod(1+x)", "--potential 2/x^2"])
def test_a_load_that_cancels_is_zero_under_any_operator(htwave, options):
    summary = htwave.solve("--dim", 2, *options.split(), "--rhs", "prod(2*x)-2^d*prod(x)", np=2)
    assert (summary["integral"], summary["error_upper"]) == (0, 0)


@pytest.mark.parametrize("options, energy", [
    ("--potential 2/x^2 --dirichlet x^2*y^2 --rhs 0", 0.8),
    ("--potential 1/x --dirichlet x*y --rhs x+y", 1),
    # u = x^2 exp(y)
    ("--potential where(i==1,2/x^2,1) --dirichlet x^2*exp(y) --rhs 0", 1.2 * (math.e**2 - 1)),
])
def test_dirichlet_data_that_vanish_at_a_pole(htwave, options, energy):
    assert encloses(htwave.solve("--dim", 2, *options.split(), "--tol", 1e-2, np=2)["energy"], energy)


@pytest.mark.parametrize("command", [
    "eigen --dim 1 --box -6:6 --potential x^2+1e-5/abs(x) --tol 0.1",
    "solve --dim 1 --boundary ND --potential 1e-5/x",
    "solve --dim 2 --potential 100+1e-12/abs(x-0.3)",
    "solve --dim 1 --boundary DR --robin 1 --potential 1e-9/(1-x)^1.1",
    "eigen --dim 1 --boundary PP --potential 1e-5/x",
])
def test_a_pole_without_an_integral_needs_a_dirichlet_face(htwave, command):
    assert "not integrable" in message(htwave(*command.split(), expect=2))


@pytest.mark.parametrize("power", [0.5, 0.9, 0.99])
def test_an_integrable_pole_may_lie_on_a_free_face(htwave, power):
    """To first order in the strength, u = (1 - x^2) / 2 loses the integral of the potential times its square."""
    loss = 1e-5 / 4 * (1 / (1 - power) - 2 / (3 - power) + 1 / (5 - power))
    summary = htwave.solve("--dim", 1, "--boundary", "ND", "--potential", f"1e-5*x^-{power}", "--tol", 0.03)
    assert encloses(summary["energy"], 1 / 3 - loss, 1e-6)


def test_a_pole_may_lie_where_the_diffusion_vanishes(htwave):
    """u = J_2(2 sqrt(lambda x))"""
    found = lowest_eigenvalue(htwave, "--boundary ND --conductivity x --potential 1/x --tol 1e-2")
    assert encloses(found, 5.135622301840683**2 / 4)


def test_data_that_vanish_on_the_faces_leave_no_lifting_in_the_result(htwave):
    htwave("solve", "--dim", 2, "--dirichlet", "sin(pi*x)*sin(pi*y)", "--rhs", 0, "--output", "u.h5", expect=3)
    np.savetxt(htwave.folder / "points.txt", [[0.5, 0.5], [0.2, 0.7]])
    assert abs(np.loadtxt(htwave("eval", "u.h5", "--points", "points.txt").stdout.splitlines())).max() < 1e-4

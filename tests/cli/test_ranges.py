"""Problems whose bound rests on the range of a coefficient: tilted wells, poles, jumps and extreme weights."""

import json
import math
import os
import platform

import numpy as np
import pytest
from scipy import integrate, linalg, special

from conftest import MPIEXEC
from runs import message


def encloses(interval, value, slack=1e-9):
    return interval["lower"] - slack * abs(value) <= value <= interval["upper"] + slack * abs(value)


def eigenvalues(htwave, *arguments, **options):
    htwave("eigen", *arguments, "--summary", "u.json", **options)
    return json.loads((htwave.folder / "u.json").read_text())["eigenvalues"]


def test_a_conductivity_that_nearly_vanishes_in_a_tilted_well(htwave):
    summary = htwave.solve("--dim", 1, "--box", "-2:2", "--boundary", "DN", "--conductivity",
                           "(x^2-1)^2+0.3*x+0.30543", "--reaction", 1e-9, "--tol", 0.8)
    assert encloses(summary["energy"], 11163.2, 1e-5)


def test_an_interaction_that_is_negative_in_a_tilted_well(htwave):
    found = eigenvalues(htwave, "--dim", 2, "--box", "-2:2,0:1", "--boundary", "DD,NN", "--interaction",
                        "1e6*((x1^2-1)^2+0.3*x1+0.301)*x2", "--tol", 1e-2, "--max-iterations", 4, expect=None)
    assert encloses(found[0], -2094.7245)  # from a spectral solve around the well


@pytest.mark.parametrize("options, value", [
    ("--box 0:12 --potential x^2+2/x^2-10 --tol 1e-4", -5),
    ("--box 0:20 --diffusion 20.7 --potential 41.4/x^2-50/(1+exp((x-5)/0.6)) --tol 1e-4", -33.0688),
    ("--box 0:200 --diffusion 0.5 --potential -1/x+1/x^2", -1 / 8),
    ("--box -7:7 --potential x^2-0.1*x", 0.9975),
    ("--box -20:20 --potential -6*sech(x)^2", -4),
])
def test_lowest_eigenvalue_of_a_line(htwave, options, value):
    assert encloses(eigenvalues(htwave, "--dim", 1, *options.split())[0], value, 2e-6)


def test_tilted_wells(htwave):
    for tilt in np.random.default_rng(1).uniform(-2, 2, 6).round(2):
        found = eigenvalues(htwave, "--dim", 1, "--box", "-8:8", "--potential", f"x^2+{tilt}*x")
        assert encloses(found[0], 1 - tilt**2 / 4)


def test_a_pole_does_not_hide_an_indefinite_operator(htwave):
    run = htwave("solve", "--dim", 1, "--box", "0:12", "--potential", "x^2+2/x^2-10", expect=2)
    assert "positive definite" in message(run)


@pytest.mark.parametrize("k, box, levels", [("1-x^2", "-1:1", 1), ("x-x^2", "0:1", 1), ("3*(1-x)*(1+x)", "-1:1", 3)])
def test_a_conductivity_may_vanish_at_free_ends(htwave, k, box, levels):
    found = eigenvalues(htwave, "--dim", 1, "--box", box, "--boundary", "NN", "--conductivity", k, "--count", 6)
    assert all(encloses(found[n], levels * n * (n + 1)) and found[n]["proven"] for n in range(6))


def test_a_conductivity_without_a_constant_term(htwave):
    """u = X(x1) sin(pi x2), and with X = exp(-x1 / 2) Y the line becomes -Y'' + (1/4 + pi^2) Y = lambda exp(-x) Y."""
    x, w = np.polynomial.legendre.leggauss(400)
    n = np.arange(1, 120) * math.pi
    sines = np.sin(np.outer(n, (x + 1) / 2))
    exact = linalg.eigh(np.diag(n**2 + 0.25 + math.pi**2), sines * (w * np.exp(-(x + 1) / 2)) @ sines.T)[0][0]
    assert encloses(eigenvalues(htwave, "--dim", 2, "--conductivity", "exp(x1)")[0], exact)


@pytest.mark.parametrize("left, right, place", [("x<0.5", "x>=0.5", 0.5), ("3*x<1", "3*x>=1", 1 / 3)])
def test_ranges_are_taken_between_the_jumps(htwave, left, right, place):
    summary = htwave.solve("--dim", 1, "--parameters", 2, "--boundary", "DN", "--tol", 1e-2, "--conductivity",
                           f"1+0.9*p1*({left})+0.9*p2*({right})")
    assert encloses(summary["energy"], math.log(19) / 1.8 / 3)
    assert summary["data_error"] == ("enclosed" if place == 0.5 else "estimated")


def test_two_random_halves_of_a_square(htwave):
    summary = htwave.solve("--dim", 2, "--parameters", 2, "--boundary", "DN,NN", "--tol", 1e-2, "--conductivity",
                           "1+0.9*p1*(x<0.5)+0.9*p2*(x>=0.5)", np=2)
    assert encloses(summary["energy"], math.log(19) / 1.8 / 3)


def test_overlapping_halves_are_refused(htwave):
    run = htwave("solve", "--dim", 2, "--parameters", 2, "--conductivity", "1+0.9*p1*(x<0.501)+0.9*p2*(x>=0.5)", expect=2)
    assert "may fall to -0.8" in message(run)


def exit_time_energy(barrier, factor):
    """For -(k u')' = factor k on (-2, 1), with a free lower end."""
    x = np.linspace(-2, 1, 300_001)
    k = np.exp(-barrier * (x**2 - 1) ** 2)
    return integrate.simpson((factor * integrate.cumulative_trapezoid(k, x, initial=0)) ** 2 / k, x=x)


def test_an_exit_time_over_a_high_barrier(htwave):
    k = "exp(-20*(x^2-1)^2)"
    summary = htwave.solve("--dim", 1, "--box", "-2:1", "--boundary", "ND", "--conductivity", k, "--rhs", f"20*{k}")
    assert encloses(summary["energy"], exit_time_energy(20, 20), 1e-8)


def test_an_exit_time_in_two_dimensions(htwave):
    k = "exp(-5*(x^2-1)^2-1.5*y^2)"
    summary = htwave.solve("--dim", 2, "--box", "-2:1,-2:2", "--boundary", "ND,NN", "--tol", 1e-4, "--conductivity", k,
                           "--rhs", k)
    across = math.sqrt(math.pi / 1.5) * math.erf(2 * math.sqrt(1.5))
    assert encloses(summary["energy"], across * exit_time_energy(5, 1), 1e-8)


@pytest.mark.parametrize("rhs", ["prod(2*x)-32*prod(x)", "sum(x/3)-sum(x)/3", "(x1+1)^2-x1^2-2*x1-1"])
def test_terms_that_cancel_once_multiplied_out_give_zero(htwave, rhs):
    summary = htwave.solve("--dim", 5, "--rhs", rhs, np=2)
    assert (summary["integral"], summary["error_upper"]) == (0, 0)


def test_a_load_below_its_rounding_is_not_taken_for_zero(htwave):
    assert "write --rhs 0" in message(htwave("solve", "--dim", 1, "--rhs", "exp(1e-18*x)-1", expect=2))


def test_a_small_coefficient_of_a_large_factor_is_kept(htwave):
    """u = 1, and the last two terms are as large as the first."""
    terms = "1+x1*x2+x1*x2^2+1e-20*x1^21*x2+3e-20*x1^21*x2^2"
    summary = htwave.solve("--dim", 2, "--box", "0:10,0:1", "--boundary", "NN", "--interaction", terms, "--rhs", terms,
                           "--quantity", 1)
    assert encloses(summary["quantities"][0], 10)


def test_the_inverse_error_function(htwave):
    summary = htwave.solve("--dim", 1, "--boundary", "DN", "--rhs", "erfinv(0.9*x)", "--quantity", 1)
    exact = integrate.quad(lambda x: special.erfinv(0.9 * x) * (x - x**2 / 2), 0, 1)[0]
    assert encloses(summary["quantities"][0], exact)


def test_a_constant_may_have_the_name_of_a_rare_function(htwave):
    assert htwave.solve("--dim", 1, "--define", "sec=12", "--rhs", "sec*sec(0)")["integral"] == pytest.approx(1, rel=1e-3)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the names of OpenBLAS's kernels are those of x86")
@pytest.mark.parametrize("option, formula", [("--conductivity", "2+sin(3*x1*x2)"), ("--interaction", "9*sin(3*x1*x2)"),
                                             ("--dirichlet", "sin(3*x1*x2)")])
def test_processors_of_two_types_agree(htwave, option, formula):
    options = ["solve", "--dim", "2", option, formula, "--quantity", "1"]
    alone = htwave.solve(*options[1:])["quantities"][0]
    own = htwave.command(*options, "--output", "mixed.h5", "--summary", "mixed.json")
    launcher = type(htwave)(htwave.folder, MPIEXEC)
    with launcher:
        launcher("-np", 1, *own, ":", "-np", 1, "env", "OPENBLAS_CORETYPE=Nehalem", *own, env=os.environ)
    mixed = json.loads((htwave.folder / "mixed.json").read_text())["quantities"][0]
    assert mixed["lower"] <= alone["upper"] and alone["lower"] <= mixed["upper"]
    htwave("verify", "mixed.h5")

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
                        "1e6*((x1^2-1)^2+0.3*x1+0.301)*x2", "--tol", 1e-2)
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


def test_a_tiny_negative_potential_is_not_taken_for_none(htwave):
    run = htwave("solve", "--dim", 1, "--boundary", "NN", "--potential", "-1e-12*x", "--rhs", "cos(pi*x)", expect=2)
    assert "positive definite" in message(run)


@pytest.mark.parametrize("k, box, levels", [("1-x^2", "-1:1", 1), ("x-x^2", "0:1", 1), ("3*(1-x)*(1+x)", "-1:1", 3)])
def test_a_conductivity_may_vanish_at_free_ends(htwave, k, box, levels):
    found = eigenvalues(htwave, "--dim", 1, "--box", box, "--boundary", "NN", "--conductivity", k, "--count", 6)
    assert all(encloses(found[n], levels * n * (n + 1)) and found[n]["proven"] for n in range(6))


def test_a_vanishing_weight_meets_a_coupled_conductivity(htwave):
    """u = 1 - x1^2, and the weight makes the flux -2 k x1^3."""
    summary = htwave.solve("--dim", 2, "--boundary", "ND,NN", "--weight", "i==1 ? x : 1", "--conductivity", "1+x1*x2",
                           "--rhs", "6*x1^2+8*x1^3*x2", "--tol", 1e-5, np=2)
    assert encloses(summary["energy"], 4 / 5 + 1 / 3)


def test_a_vanishing_weight_between_free_faces(htwave):
    """u = x - 1/2."""
    summary = htwave.solve("--dim", 1, "--boundary", "NN", "--conductivity", "x-x^2", "--rhs", "2*x-1",
                           "--quantity", "x")
    assert encloses(summary["energy"], 1 / 6) and encloses(summary["quantities"][0], 1 / 12)


def test_a_pole_meets_an_interaction(htwave):
    """The coordinates part ways, though the interaction does not show it."""
    found = eigenvalues(htwave, "--dim", 2, "--box", "0:8", "--potential", "2/x^2", "--interaction",
                        "((x+y)^2+(x-y)^2)/2", "--tol", 1e-5)
    assert encloses(found[0], 10)


def test_a_fitted_conductivity_meets_a_jumping_weight(htwave):
    """The flux across x1 is 1."""
    summary = htwave.solve("--dim", 2, "--boundary", "DN,NN", "--weight", "1+(i==1)*(x>0.769)", "--conductivity",
                           "1+0.01*sin(x1*x2)^2", "--rhs", 0, "--neumann", "i==1", "--tol", 0.05)
    assert summary["data_error"] == "enclosed"
    assert (0.769 + 0.231 / 4) / 1.01 < summary["energy"]["upper"] and summary["energy"]["lower"] < 0.769 + 0.231 / 4


@pytest.mark.parametrize("options", ["--dim 2 --conductivity 1+x1 --method galerkin", "--dim 2 --method galerkin",
                                     "--dim 1 --parameters 1"])
def test_a_stored_load_is_exact_on_any_cells(htwave, options):
    """The operator is symmetric, so the integral of f times the second solution is the squared norm of the first."""
    rhs = "(2+p1)*(x1<0.3)" if "parameters" in options else "x1<0.3"
    htwave.solve(*options.split(), "--rhs", rhs, "--tol", 1e-7, name="first")
    summary = htwave.solve(*options.split(), "--rhs", 0, "--rhs-file", "first.h5", "--quantity", rhs, "--tol", 1e-5,
                           np=2)
    assert summary["data_error"] == "enclosed"
    x, w = np.polynomial.legendre.leggauss(60)
    pieces = [(0.15 + 0.15 * x, 0.15 * w), (0.65 + 0.35 * x, 0.35 * w)]
    y, v = (x, w / 2) if "parameters" in options else ((x + 1) / 2, w / 2)
    np.savetxt(htwave.folder / "points.txt", [(a, b) for points, _ in pieces for a in points for b in y])
    values = np.loadtxt(htwave("eval", "first.h5", "--points", "points.txt").stdout.splitlines())
    weights = np.concatenate([np.outer(own, v).ravel() for _, own in pieces])
    assert encloses(summary["quantities"][0], weights @ values**2, 1e-6)


def test_richardson_takes_a_factor_that_is_zero(htwave):
    """The flux is 1 - x1."""
    summary = htwave.solve("--dim", 2, "--boundary", "DN,NN", "--conductivity", "1+sum(i==1 ? 1-x : 0)", "--method",
                           "richardson", "--tol", 0.03)
    assert encloses(summary["energy"], math.log(2) - 0.5)


def test_a_jump_with_a_value_of_its_own_gets_no_element(htwave):
    options = "--dim", 2, "--boundary", "NN,ND", "--conductivity", "1+y", "--tol", 1e-4, "--weight"
    first, second = (eigenvalues(htwave, *options, w)[0] for w in ("1.5+sign(x-0.444)/2", "1+(x>0.444)"))
    assert first["lower"] <= second["upper"] and second["lower"] <= first["upper"]


def test_a_jump_on_a_face_costs_no_digits(htwave):
    assert encloses(htwave.solve("--dim", 1, "--conductivity", "1+ceil(x)", "--tol", 1e-6)["energy"], 1 / 24)


def test_a_smooth_term_is_fitted_at_any_tolerance(htwave):
    assert eigenvalues(htwave, "--dim", 2, "--interaction", "5+5*sin(0.756*x*y)", "--tol", 0.99)[0]["upper"] > 24


def test_a_conductivity_without_a_constant_term(htwave):
    """u = X(x1) sin(pi x2), and with X = exp(-x1 / 2) Y the line becomes -Y'' + (1/4 + pi^2) Y = lambda exp(-x) Y."""
    x, w = np.polynomial.legendre.leggauss(400)
    n = np.arange(1, 120) * math.pi
    sines = np.sin(np.outer(n, (x + 1) / 2))
    exact = linalg.eigh(np.diag(n**2 + 0.25 + math.pi**2), sines * (w * np.exp(-(x + 1) / 2)) @ sines.T)[0][0]
    assert encloses(eigenvalues(htwave, "--dim", 2, "--conductivity", "exp(x1)")[0], exact)


@pytest.mark.parametrize("left, right, data_error", [("x<0.5", "x>=0.5", "enclosed"), ("3*x<1", "3*x>=1", "enclosed"),
                                                     ("3*x<1", "6*x>=2", "estimated")])
def test_ranges_are_taken_between_the_jumps(htwave, left, right, data_error):
    """Two different comparisons that change between the same two doubles may both hold there."""
    summary = htwave.solve("--dim", 1, "--parameters", 2, "--boundary", "DN", "--tol", 1e-2, "--conductivity",
                           f"1+0.9*p1*({left})+0.9*p2*({right})")
    assert encloses(summary["energy"], math.log(19) / 1.8 / 3)
    assert summary["data_error"] == data_error


def test_two_random_halves_of_a_square(htwave):
    summary = htwave.solve("--dim", 2, "--parameters", 2, "--boundary", "DN,NN", "--tol", 1e-2, "--conductivity",
                           "1+0.9*p1*(x<0.5)+0.9*p2*(x>=0.5)", np=2)
    assert encloses(summary["energy"], math.log(19) / 1.8 / 3)


def test_overlapping_halves_are_refused(htwave):
    run = htwave("solve", "--dim", 2, "--parameters", 2, "--conductivity", "1+0.9*p1*(x<0.501)+0.9*p2*(x>=0.5)",
                 expect=2)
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


@pytest.mark.parametrize("options", [[], ["--conductivity", "1+x1"]])
def test_a_quantity_without_volume_gets_a_warning(htwave, options):
    warnings = htwave("solve", "--dim", 2, "--quantity", "x==1", "--quantity", "x>0.99", *options).stderr.splitlines()
    assert len(warnings) == 1 and "'x==1' cannot be told from zero" in warnings[0]


def test_a_factor_that_is_rounding_noise_gets_few_cells(htwave):
    summary = htwave.solve("--dim", 1, "--boundary", "DN", "--conductivity", "1+x", "--max-memory", "100M", "--rhs",
                           "1+exp(x1)*(8*(1-x1)-8*x1+8*(2*x1-1))")
    assert encloses(summary["energy"], 4 * math.log(2) - 2.5)


def test_a_vanishing_weight_meets_a_load_that_does_not_separate(htwave):
    options = "--dim", 2, "--boundary", "ND,DD", "--weight", "i==1 ? x : 1", "--method", "galerkin", "--tol", 1e-4
    whole = htwave.solve(*options, "--rhs", "exp(log(1+x1*x2))", name="whole")["energy"]
    parts = htwave.solve(*options, "--rhs", "1+x1*x2")["energy"]
    assert whole["lower"] <= parts["upper"] and parts["lower"] <= whole["upper"]


def test_a_load_below_its_rounding_is_not_taken_for_zero(htwave):
    assert "write --rhs 0" in message(htwave("solve", "--dim", 1, "--rhs", "exp(1e-18*x)-1", expect=2))


def test_a_small_coefficient_of_a_large_factor_is_kept(htwave):
    """u = 1, and the last two terms are as large as the others."""
    terms = "1+x1*x2*x3+x1^2*x2*x3+1e-20*x1*x2^21*x3+9e-20*x1^2*x2^21*x3"
    summary = htwave.solve("--dim", 3, "--box", "0:1,0:10,0:1", "--boundary", "NN", "--tree", "linear", "--interaction",
                           terms, "--rhs", terms, "--quantity", 1)
    assert encloses(summary["quantities"][0], 10)


def test_the_inverse_error_function(htwave):
    summary = htwave.solve("--dim", 1, "--boundary", "DN", "--rhs", "erfinv(0.9*x)", "--quantity", 1)
    exact = integrate.quad(lambda x: special.erfinv(0.9 * x) * (x - x**2 / 2), 0, 1)[0]
    assert encloses(summary["quantities"][0], exact)


def test_a_constant_may_have_the_name_of_a_rare_function(htwave):
    summary = htwave.solve("--dim", 1, "--define", "sec=12", "--rhs", "sec*sec(0)")
    assert summary["integral"] == pytest.approx(1, rel=1e-3)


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

"""Coefficients and loads that a smooth basis cannot follow, and the choice of the method for them."""

import math

import pytest

GALERKIN = ["--method", "galerkin"]


def assert_encloses(interval, exact, digits=1e-13):
    assert interval["lower"] <= exact * (1 + digits) and exact * (1 - digits) <= interval["upper"]


def wall_energy(height):
    """For the potential `height` beyond x = 0.7, where u = 1 / height but for a layer at each end."""
    rate = math.sqrt(height)
    joint = (0.35 + 1 / rate) / (rate + 1 / 0.7)  # u(0.7), from the continuity of the slope
    return 0.7**3 / 12 + 0.35 * joint + 0.3 / height + (joint - 2 / height) / rate


def sine_energy(k):
    """u = (sin(k x) - x sin(k)) / k^2"""
    return (0.5 + math.sin(2 * k) / (4 * k) - math.sin(k) ** 2 / k**2) / k**2


@pytest.mark.parametrize("options, energy", [
    (["--rhs", "sin(300*x)"], sine_energy(300)),
    (["--potential", "1e10*(x>0.7)"], wall_energy(1e10)),
    (["--potential", "2/x^2"], 1 / 27),  # u = -x^2 log(x) / 3
    (["--boundary", "ND", "--weight", "x", "--rhs", "x^2"], 1 / 45),  # u = (1 - x^2) / 6
    (["--boundary", "DN", "--weight", "sqrt(1-x)", "--rhs", "1-x"], 1 / 16),  # u = (1 - (1 - x)^2) / 4
    # u = exp(-x^2)
    (["--box", "-50:50", "--potential", "x^4", "--rhs", "(2-4*x^2+x^4)*exp(-x^2)"], 19 / 16 * math.sqrt(math.pi / 2)),
])
def test_one_dimension_reaches_1e6(htwave, options, energy):
    summary = htwave.solve("--dim", 1, *GALERKIN, "--tol", 1e-6, *options)
    assert_encloses(summary["energy"], energy)
    htwave("verify", "u.h5")


@pytest.mark.parametrize("weight, integrals", [
    ("i==1 && x>0.3 ? 100 : 1", [0.3**n / n + (1 - 0.3**n) / n / 1e4 for n in (1, 2, 3)]),
    ("i==1 ? 1e4^x : 1", [(1 - 1e-8) / (a := math.log(1e8)), (1 - 1e-8 * (1 + a)) / a**2,
                          (2 - 1e-8 * (2 + 2 * a + a**2)) / a**3]),
])
def test_rough_weights_reach_1e8(htwave, weight, integrals):
    # Between Neumann faces u depends on x1 alone, with the flux c - x1. `integrals` are those of 1, x and x^2 over w^2.
    summary = htwave.solve("--dim", 2, *GALERKIN, "--tol", 1e-8, "--weight", weight, "--boundary", "DD,NN")
    assert_encloses(summary["energy"], integrals[2] - integrals[1] ** 2 / integrals[0])
    assert htwave.solve("--dim", 2, *GALERKIN, "--tol", 1e-8, "--weight", weight.replace("i==1", "1"))["max_rank"] > 10


def test_the_default_gives_way_to_galerkin_and_says_so(htwave):
    hard = ["--dim", 2, "--weight", "1+99*(x>0.3)", "--checkpoint", "c.h5", "--restart", "auto"]
    run = htwave("solve", *hard, "--max-iterations", 1, "--tol", 1e-6, expect=3)
    assert "using --method galerkin" in run.stderr
    summary = htwave.solve(*hard)
    assert (summary["method"], summary["resumed_from"]) == ("galerkin", 1)
    assert htwave.solve("--dim", 2, "--weight", "1+x")["method"] == "richardson"


def test_a_checkpoint_of_richardson_goes_on_with_it(htwave):
    slow = ["--dim", 1, "--weight", "1+9*x", "--checkpoint", "c.h5", "--restart", "auto"]
    htwave("solve", *slow, "--method", "richardson", "--max-iterations", 2, expect=3)
    summary = htwave.solve(*slow, "--max-iterations", 4, expect=3)
    assert (summary["method"], summary["iterations"]) == ("richardson", 4)


def test_a_long_default_run_is_told_of_galerkin(htwave):
    def output(*options):
        return htwave("solve", *options, "--max-iterations", 0, expect=3).stdout

    assert "--method galerkin is much faster" in output("--dim", 32, "--tol", 1e-4)
    assert "note" not in output("--dim", 4) + output("--dim", 32, "--tol", 1e-4, "--method", "richardson")

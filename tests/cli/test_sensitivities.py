"""Standard deviations and Sobol indices, against closed forms."""

import math

import h5py
import numpy as np
import pytest
from runs import message

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
WEIGHTS = WEIGHTS / 2
P1, P2 = np.meshgrid(NODES, NODES, indexing="ij")
RATIO = ("--dim", 1, "--parameters", 2, "--conductivity", "1+p1/2", "--rhs", "1+p2")  # 12 times the integral of u is:
RATIO_VALUES = (1 + P2) / (1 + P1 / 2)


def holds(interval, value, width):
    lower, upper = interval["lower"], interval["upper"]
    return lower - 1e-13 <= value <= upper + 1e-13 and upper - lower <= width


def check(quantity, values, tolerance, deviation_width=10):
    """`values` are those of the quantity at the Gauss points of two parameters."""
    mean = WEIGHTS @ values @ WEIGHTS
    variance = WEIGHTS @ (values - mean) ** 2 @ WEIGHTS
    first = [WEIGHTS @ (own - mean) ** 2 / variance for own in (values @ WEIGHTS, WEIGHTS @ values)]
    assert holds(quantity, mean, tolerance * abs(mean)), (quantity, mean)
    deviation = math.sqrt(variance)
    assert holds(quantity["standard_deviation"], deviation, deviation_width * tolerance * deviation), deviation
    for j in range(2):
        assert holds(quantity["sobol"]["first"][j], first[j], 100 * tolerance), (quantity, first)
        assert holds(quantity["sobol"]["total"][j], 1 - first[1 - j], 100 * tolerance), (quantity, first)


def test_the_deviation_is_of_second_order_and_the_indices_reach_all_outputs(htwave, tmp_path):
    run = htwave("solve", *RATIO, "--tol", 1e-4, "--quantity", 12, "--quantity", "p1", "--sobol", "--output", "v.h5")
    assert "its Sobol indices" in run.stdout and "'p1' has no Sobol indices" in run.stderr
    assert "first order" in htwave("info", "v.h5").stdout
    summary = htwave.solve(*RATIO, "--tol", 1e-4, "--quantity", 12, "--sobol", np=2)
    check(summary["quantities"][0], RATIO_VALUES, 1e-4, deviation_width=30 * 1e-4)
    with h5py.File(tmp_path / "u.h5", "r+") as file:
        assert file["quantities/0/sobol"][1, 3] == summary["quantities"][0]["sobol"]["total"][1]["upper"]
        file["quantities/0/sobol"][0, 0] = 2
    assert "damaged in the Sobol indices" in message(htwave("info", "u.h5", expect=None))


@pytest.mark.parametrize("field", [(), ("--convection", 1), ("--drift", 1, "--norm-weight", "exp(-x1)")])
def test_dirichlet_data_and_first_order_terms(htwave, field):
    # With k = 1 + p1 / 2 and the speed b, u = (2 + p2) (exp(b x / k) - 1) / (exp(b / k) - 1).
    summary = htwave.solve("--dim", 1, "--parameters", 2, "--conductivity", "1+p1/2", "--rhs", 0, *field,
                           "--dirichlet", "x1*(2+p2)", "--tol", 1e-3, "--quantity", 1, "--flux", "x1=1", "--sobol")
    k = 1 + P1 / 2
    integral = k - 1 / np.expm1(1 / k) if field else 0.5
    flux = (1 / np.expm1(1 / k) + ("--convection" in field)) if field else k
    check(summary["quantities"][0], (2 + P2) * integral, 1e-3)
    check(summary["quantities"][1], (2 + P2) * flux, 1e-3)


SMALL = ("--dim", 1, "--parameters", 2, "--boundary", "DN", "--conductivity", "1+0.02*p1*cos(9*x1)+0.005*p2*x1",
         "--tol", 1e-3, "--quantity", "exp(3*x1)")


def small_values():
    """The flux is 1 - x."""
    x = (NODES + 1) / 2
    k = 1 + 0.02 * P1[..., None] * np.cos(9 * x) + 0.005 * P2[..., None] * x
    return ((1 - x) * (math.exp(3) - np.exp(3 * x)) / 3 / k) @ WEIGHTS


def test_a_small_variance_tightens_the_solve_and_leaves_the_result_alone(htwave, tmp_path):
    summary = htwave.solve(*SMALL, "--sobol", "--checkpoint", "c.h5")
    with h5py.File(tmp_path / "c.h5") as file:
        assert file["state/numbers"].attrs["sharper.tolerance"] < summary["error_upper"]
    check(summary["quantities"][0], small_values(), 1e-3)
    assert summary["error_upper"] == htwave.solve(*SMALL[:-2])["error_upper"]


def test_a_restart_adds_the_indices_and_limits_only_widen_them(htwave):
    first = htwave.solve(*SMALL, "--checkpoint", "c.h5")["quantities"][0]
    assert "sobol" not in first
    second = htwave.solve(*SMALL, "--checkpoint", "c.h5", "--restart", "auto", "--sobol", np=2)["quantities"][0]
    check(second, small_values(), 1e-3)
    assert htwave.solve(*SMALL, "--restart", "c.h5", "--sobol")["quantities"][0] == second
    for limit in (("--max-rank", 1), ("--max-iterations", 1)):
        check(htwave.solve(*SMALL, "--sobol", *limit, expect=None)["quantities"][0], small_values(), math.inf)


def test_a_variance_that_vanishes_gives_a_warning(htwave):
    arguments = ("--dim", 1, "--parameters", 2, "--rhs", "1+(p1+p2)*(x1-0.5)", "--quantity", 1, "--sobol")
    assert "variance nearly vanishes" in htwave("solve", *arguments).stderr
    quantity = htwave.solve(*arguments)["quantities"][0]
    assert quantity["standard_deviation"]["lower"] == 0
    assert quantity["sobol"]["first"] == [{"lower": 0, "upper": 1}] * 2


def test_distributions(htwave):
    # The flux is -p2 / 2, and the integral p2 / (12 p1). These are the means of 1 / p1, of p2, and of their squares.
    means, squares = np.array([1.5 / math.log(4), 0.4]), np.array([3.75 / math.log(16), 0.2])
    integral, flux = htwave.solve("--dim", 1, "--parameters", 2, "--distribution", "loguniform(0.5,2),beta(2,3)",
                                  "--rhs", "p2", "--conductivity", "p1", "--quantity", 12, "--flux", "x1=0", "--sobol",
                                  "--tol", 1e-4)["quantities"]
    ratios = squares / means**2
    assert holds(integral["standard_deviation"], means.prod() * math.sqrt(ratios.prod() - 1), 1e-6)
    assert holds(integral["sobol"]["first"][0], (ratios[0] - 1) / (ratios.prod() - 1), 1e-2)
    assert holds(flux, -0.2, 1e-6) and holds(flux["standard_deviation"], 0.1, 1e-5)
    assert holds(flux["sobol"]["total"][0], 0, 1e-4)


def test_a_hundred_parameters(htwave):
    sobol = htwave.solve("--dim", 1, "--parameters", 100, "--rhs", "1+series(p/k)", "--tol", 1e-4, "--quantity", 1,
                         "--sobol")["quantities"][0]["sobol"]
    shares = 1 / np.arange(1, 101) ** 2
    for kind in ("first", "total"):
        assert all(holds(own, share, 1e-2) for own, share in zip(sobol[kind], shares / shares.sum(), strict=True))


def test_an_evolution_has_indices_at_each_time(htwave):
    summary = htwave.evolve("--dim", 1, "--parameters", 2, "--conductivity", "1+p1/2", "--until", 0.1, "--times", 0.05,
                            "--initial", "sin(pi*x1)*(1+p2/9)", "--quantity", "pi/2", "--sobol", "--tol", 1e-3)
    for record in summary["times"]:
        check(record["quantities"][0], (1 + P2 / 9) * np.exp(-math.pi**2 * (1 + P1 / 2) * record["time"]), 1e-3)
    assert "its Sobol indices at t = 0.05" in htwave("info", "u.h5").stdout


@pytest.mark.parametrize("options, cause", [(("--quantity", 1), "--parameters"), (("--parameters", 1), "--quantity")])
def test_indices_need_parameters_and_a_quantity(htwave, options, cause):
    text = message(htwave("solve", "--dim", 1, "--sobol", *options, expect=2))
    assert "--sobol has no effect" in text and cause in text

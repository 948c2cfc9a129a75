"""Dirichlet data together with terms that the reference lacks, against closed forms."""

import math

import numpy as np
import pytest


def encloses(interval, value):
    return interval["lower"] <= value <= interval["upper"]


def values_of(htwave, points):
    np.savetxt(htwave.folder / "points.txt", points)
    return np.loadtxt(htwave("eval", "u.h5", "--points", "points.txt").stdout.splitlines(), ndmin=2)[:, -1]


def test_a_constant_under_a_negative_reaction_has_an_image(htwave):
    summary = htwave.solve("--dim", 1, "--reaction", -1, "--dirichlet", 1, "--rhs", 0, "--quantity", 1)
    assert encloses(summary["quantities"][0], 2 * math.tan(0.5))
    assert encloses(summary["energy"], -2 * math.tan(0.5))
    assert summary["integral"] == pytest.approx(2 * math.tan(0.5), rel=1e-3)
    assert summary["norm_shift"] == 2
    assert "operator plus 2" in htwave("info", "u.h5").stdout
    htwave("verify", "u.h5")


@pytest.mark.parametrize("box", ["0:1", "-1:1"])
def test_a_constant_under_an_interaction_has_an_image(htwave, box):
    summary = htwave.solve("--dim", 2, "--box", box, "--interaction", "3*x1*x2", "--dirichlet", 1, "--rhs", "3*x1*x2",
                           "--quantity", 1, np=2)
    assert encloses(summary["quantities"][0], 1 if box == "0:1" else 4)
    assert encloses(summary["energy"], 0.75 if box == "0:1" else 0)
    assert summary["integral"] == pytest.approx(1 if box == "0:1" else 4, rel=1e-3)


def test_mixed_derivatives_count_on_the_faces(htwave):
    summary = htwave.solve("--dim", 2, "--diffusion", "tridiag:2,-1", "--dirichlet", "x1+x2", "--rhs", 0)
    assert summary["energy"]["lower"] <= 2 <= summary["energy"]["upper"] < 2.01


def test_the_energy_may_be_negative(htwave):
    summary = htwave.solve("--dim", 1, "--reaction", -5, "--dirichlet", "1+x1", "--rhs", "-5*(1+x1)")
    assert summary["energy"]["lower"] <= -32 / 3 <= summary["energy"]["upper"] < -10.6


def test_the_error_is_relative_to_the_shifted_norm(htwave):
    """u = sin(3 x) / sin(3), whose operator is nearly singular. The loose tolerance lets the error show."""
    summary = htwave.solve("--dim", 1, "--reaction", -9, "--dirichlet", "x1", "--rhs", 0, "--tol", 0.3)
    x = np.linspace(0, 1, 4001)
    exact = np.sin(3 * x) / math.sin(3)

    def norm(w):
        middles = (w[1:] + w[:-1]) / 2
        return math.sqrt(np.mean((np.diff(w) * 4000) ** 2 + (summary["norm_shift"] - 9) * middles**2))

    error = norm(values_of(htwave, x) - exact) / norm(exact)
    assert 0.999 * summary["error_lower"] <= error <= summary["error_upper"] <= 0.3
    assert encloses(summary["energy"], 3 / math.tan(3))


def test_a_negative_reaction_converges_in_two_dimensions(htwave):
    summary = htwave.solve("--dim", 2, "--reaction", -10, "--dirichlet", "x1", "--rhs", 0, "--quantity", 1)
    n = np.arange(1, 2000, 2) * math.pi
    integral = 0.5 + 5 * (64 / np.outer(n, n) ** 2 / (n[:, None] ** 2 + n**2 - 10)).sum()
    assert encloses(summary["quantities"][0], integral)


def test_the_norm_stays_where_the_potential_outweighs_its_dip(htwave):
    assert htwave.solve("--dim", 1, "--box", "-3:3", "--potential", "x^2-0.1", "--dirichlet", 1)["norm_shift"] == 0


def test_data_that_vary_only_with_a_parameter_have_no_energy(htwave):
    summary = htwave.solve("--dim", 2, "--parameters", 1, "--dirichlet", "1+p1", "--rhs", 0, "--quantity", 1)
    assert summary["error_upper"] == 0
    assert encloses(summary["quantities"][0], 1)
    assert encloses(summary["quantities"][0]["standard_deviation"], 3**-0.5)


@pytest.mark.parametrize("boundary, data, value", [("DN,NN", "1+x1", 1), ("DN,NN", "x1*x2", 0),
                                                   ("DD", "2+prod(x-x^2)", 2), ("DD,NN", "3+(x1^2-x1)*exp(x2)", 3)])
def test_data_that_are_constant_on_the_faces_give_that_constant(htwave, boundary, data, value):
    summary = htwave.solve("--dim", 2, "--boundary", boundary, "--dirichlet", data, "--rhs", 0, np=2)
    assert (summary["integral"], summary["error_upper"]) == (pytest.approx(value), 0)


def test_a_constant_in_disguise_is_named_as_the_obstacle(htwave):
    run = htwave("solve", "--dim", 2, "--dirichlet", "1+sin(pi*x1)*sin(pi*x2)", "--rhs", 0, expect=3)
    assert "cannot be told from a constant" in run.stderr

"""Exponentials of chains as data, against Gaussian integrals. The walls are too far to matter."""

import numpy as np
import pytest

from runs import message

DIM = 6
BOX = ["--dim", DIM, "--box", "-7:7"]
GIBBS = "exp(-sum(x^2)/2-chain((xi-xj)^2)/8)"
DIFFERENCES = np.diff(np.eye(DIM), axis=0)
PRECISIONS = 1 + np.linalg.eigvalsh(DIFFERENCES.T @ DIFFERENCES) / 4  # of its normal modes


def overlap(times):
    """Of the density with its image under exp(t (Laplace - |x|^2)), by Mehler's kernel."""
    a = PRECISIONS[:, None]
    return np.sqrt(2 * np.pi / ((1 + a**2) * np.sinh(2 * times) + 2 * a * np.cosh(2 * times))).prod(axis=0)


def resolvent_overlap():
    times = np.exp(np.arange(-36, 3, 0.1))
    return 0.1 * times @ overlap(times)


@pytest.mark.parametrize("tree, processes", [("balanced", None), ("linear", 2)])
def test_a_load_and_a_quantity(htwave, tree, processes):
    summary = htwave.solve(*BOX, "--potential", "x^2", "--rhs", GIBBS, "--quantity", f"3*{GIBBS}", "--tol", 1e-2,
                           "--tree", tree, np=processes)
    exact, quantity = resolvent_overlap(), summary["quantities"][0]
    assert summary["data_error"] == "enclosed"
    assert summary["energy"]["lower"] <= exact <= summary["energy"]["upper"] <= exact * (1 + 2e-4)
    assert quantity["lower"] <= 3 * exact <= quantity["upper"] <= 3 * exact * (1 + 3e-4)


def test_an_initial_value_with_a_random_factor(htwave):
    summary = htwave.evolve(*BOX, "--potential", "x^2", "--parameters", 1, "--distribution", "normal(2,1)",
                            "--initial", f"p1*{GIBBS}", "--quantity", GIBBS, "--until", 0.1, "--tol", 1e-2)
    exact, quantity = 2 * overlap(np.array([0.1]))[0], summary["quantities"][0]
    assert quantity["lower"] <= exact <= quantity["upper"] <= exact * 1.02


@pytest.mark.parametrize("option, formula, cause", [
    ("--rhs", "exp(chain(xi*xj)+x1*x4)", "two neighbours"),
    ("--rhs", f"sum(x)*{GIBBS}", "only by functions of single coordinates"),
    ("--interaction", GIBBS, "does not separate"),
])
def test_other_exponentials_are_refused(htwave, option, formula, cause):
    assert cause in message(htwave("solve", *BOX, option, formula, expect=2))

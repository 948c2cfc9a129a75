"""The files of every released format version open, verify and resume."""

import json
import math
import shlex

import numpy as np
import pytest

from runs import INTEGRAL

# The options of tests/fixtures/make.sh, with the energy of u. That for tridiag(2, -1) is from a full-tensor solve.
FIRST = {
    "": ("--dim 2 --tol 1e-3", INTEGRAL[2]),
    "-galerkin": ("--dim 3 --method galerkin --tol 1e-5", INTEGRAL[3]),
    "-coupled": ("--dim 3 --method galerkin --diffusion tridiag:2,-1 --tol 1e-3", 0.01039294571),
    "-paper": ("--dim 2 --preset paper --tol 5e-2", INTEGRAL[2]),
}
SOLVES = {f"{kind}-v{version}": case for kind, case in FIRST.items() for version in (1, 2)} | {
    "-richardson-v2": ("--dim 3 --tol 1e-3", INTEGRAL[3]),
    "-dirichlet-v2": ("--dim 2 --dirichlet 'exp(x1)*cos(x2)+prod(x-x^2)' --rhs 0 --tol 1e-8", (math.e**2 - 1) / 2),
}


@pytest.fixture
def fixtures(source_dir):
    return source_dir / "tests/fixtures"


@pytest.mark.parametrize("kind", [*SOLVES, "-interaction-v2", "-parameters-v2"])
def test_released_result_opens_and_verifies(htwave, fixtures, kind):
    result = fixtures / f"result{kind}.h5"
    assert "meets its stated bound" in htwave("verify", result).stdout
    assert "certificate" in htwave("info", result).stdout
    assert float(htwave("eval", result, "--at", 0.5).stdout) > 0


@pytest.mark.parametrize("kind", SOLVES)
def test_released_checkpoint_resumes(htwave, fixtures, kind):
    options, energy = SOLVES[kind]
    summary = htwave.solve(*shlex.split(options), "--restart", fixtures / f"checkpoint{kind}.h5", np=2)
    assert 0 < summary["resumed_from"] < summary["iterations"]
    assert summary["error_upper"] <= summary["tolerance"]
    assert summary["energy"]["lower"] <= energy <= summary["energy"]["upper"]


def test_released_checkpoint_resumes_among_inner_steps(htwave, fixtures):
    options = "--dim", 3, "--interaction", "20*chain((xi-xj)^2)"
    resumed = htwave.solve(*options, "--restart", fixtures / "checkpoint-interaction-v2.h5", np=2)
    fresh = htwave.solve(*options, "--tol", 1e-5)["energy"]
    assert resumed["resumed_from"] == 5
    assert resumed["energy"]["lower"] <= fresh["upper"] and fresh["lower"] <= resumed["energy"]["upper"]


def test_released_checkpoint_resumes_in_a_quantity(htwave, fixtures):
    summary = htwave.solve("--dim", 1, "--parameters", 2, "--conductivity", "2+p1*x1+0.5*p2", "--quantity", 1,
                           "--quantity", "sin(90*x1)", "--restart", fixtures / "checkpoint-parameters-v2.h5", np=2)
    assert summary["resumed_from"] == 15
    # The flux is c - x, and a quantity is its product with the adjoint's flux over k.
    p, weights = np.polynomial.legendre.leggauss(16)
    x, dx = np.polynomial.legendre.leggauss(120)
    x, dx = (x + 1) / 2, dx / 2
    resistance = dx / (2 + p[:, None, None] * x + 0.5 * p[:, None])
    flux = (resistance @ x / resistance.sum(axis=2))[..., None] - x
    for quantity, adjoint_flux in zip(summary["quantities"], (-x, np.cos(90 * x) / 90), strict=True):
        assert quantity["lower"] <= weights @ ((resistance * flux) @ adjoint_flux) @ weights / 4 <= quantity["upper"]


def test_released_eigenvalues_open_and_resume(htwave, fixtures):
    assert "eigenvalue" in htwave("info", fixtures / "result-eigen-v2.h5").stdout
    htwave("verify", fixtures / "result-eigen-v2.h5")
    htwave("eigen", "--dim", 2, "--box", "-7:7", "--potential", "x^2", "--interaction", "0.5*x1*x2", "--count", 2,
           "--restart", fixtures / "checkpoint-eigen-v2.h5", "--summary", "u.json", np=2)
    summary = json.loads((htwave.folder / "u.json").read_text())
    assert summary["resumed_from"] == 3
    for found, quanta in zip(summary["eigenvalues"], (1, 3), strict=True):
        assert found["lower"] <= math.sqrt(1.25) + quanta * math.sqrt(0.75) <= found["upper"]

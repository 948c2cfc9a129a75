"""The files of every released format version open, verify and resume."""

import pytest

from runs import INTEGRAL

# The options of tests/fixtures/make.sh, with the integral of u. That for tridiag(2, -1) is from a full-tensor solve.
FIXTURES = {
    "": ("--dim 2 --tol 1e-3", INTEGRAL[2]),
    "-galerkin": ("--dim 3 --method galerkin --tol 1e-5", INTEGRAL[3]),
    "-coupled": ("--dim 3 --method galerkin --diffusion tridiag:2,-1 --tol 1e-3", 0.01039294571),
    "-paper": ("--dim 2 --preset paper --tol 5e-2", INTEGRAL[2]),
}


@pytest.mark.parametrize("kind", FIXTURES)
def test_released_result_opens_and_verifies(htwave, source_dir, kind):
    result = source_dir / f"tests/fixtures/result{kind}-v1.h5"
    assert "meets its stated bound" in htwave("verify", result).stdout
    assert "certificate" in htwave("info", result).stdout
    assert float(htwave("eval", result, "--at", 0.5).stdout) > 0


@pytest.mark.parametrize("kind", FIXTURES)
def test_released_checkpoint_resumes(htwave, source_dir, kind):
    options, integral = FIXTURES[kind]
    summary = htwave.solve(*options.split(), "--restart", source_dir / f"tests/fixtures/checkpoint{kind}-v1.h5", np=2)
    assert 0 < summary["resumed_from"] < summary["iterations"]
    assert summary["error_upper"] <= summary["tolerance"]
    assert summary["energy"]["lower"] <= integral <= summary["energy"]["upper"]

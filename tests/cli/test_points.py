"""--point against values that are known."""

import math

import numpy as np
import pytest

SERIES = sum(4 / (k * math.pi)**3 * math.sin(k * math.pi * 0.01) * (
    1 - (math.exp(-k * math.pi * 0.3) + math.exp(-k * math.pi * 0.7)) / (1 + math.exp(-k * math.pi)))
    for k in range(1, 400001, 2))
CASES = [
    # The integral over t of the d-th power of the heat solution at the centre of a line.
    ("--dim=64", "0.5", 1.647864850064502e-2),
    ("--dim=2", "0.01,0.3", SERIES),
    ("--dim=1 --rhs=x<0.3", "0.3", 0.3**2 / 2 * 0.7),
    ("--dim=1 --weight=1+(x>0.5)", "0.5", 0.05),
    ("--dim=3 --dirichlet=x1*x2 --rhs=0", "0.3,0.6,0.2", 0.18),
    ("--dim=2 --boundary=DN,NN --neumann=(i==1)*2 --rhs=0", "1,0.3", 2),
    ("--dim=2 --boundary=NN --rhs=cos(pi*x1)", "0,0.5", math.pi**-2),
    ("--dim=30 --box=-8:8 --potential=x^2 --rhs=d*prod(exp(-x^2/2))", "1", math.exp(-15)),
    ("--dim=1 --reaction=-9", "0.5", (1 / math.cos(1.5) - 1) / 9),
    ("--dim=20 --box=-8:8 --potential=x^2-0.9 --rhs=2*prod(exp(-x^2/2))", "1", math.exp(-10)),
    ("--dim=3", "0,0.5,0.5", 0)]


@pytest.mark.parametrize("options, point, exact", CASES)
def test_the_estimate_covers_the_error(htwave, options, point, exact):
    summary = htwave.solve(*options.split(), "--method=galerkin", "--tol=1e-6", "--max-iterations=0", "--point", point,
                           np=2, expect=None)
    (found,) = summary["points"]
    assert found["at"] == np.broadcast_to(np.array(point.split(","), float), summary["dim"]).tolist()
    assert abs(found["value"] - exact) <= found["error"] <= 1e-6 * exact


def test_points_are_stored_and_repeatable(htwave):
    summary = htwave.solve("--dim=4", "--point=0.5", "--point=1/4")
    assert summary["points"][0]["value"] == pytest.approx(4.727217312739487e-2, rel=1e-3)
    assert len(summary["points"]) == 2
    assert "estimated error" in htwave("info", "u.h5").stdout
    assert "--point" in htwave("eval", "u.h5", "--at=0.5").stderr


@pytest.mark.parametrize("options, text", [("--point=2", "outside"), ("--point=0.1,0.2", "dimension"),
                                           ("--point=0.5 --interaction=x1*x2", "separates")])
def test_refusals_come_before_the_solve(htwave, options, text):
    done = htwave("solve", "--dim=3", *options.split(), expect=2)
    assert text in done.stderr and done.stdout == ""

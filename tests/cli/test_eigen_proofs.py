"""Each proof of docs/eigenvalue-proofs.md ends in intervals that are proven, and verify proves them again."""

import json
import math

import pytest

ANHARMONIC = ["--box=-6:6", "--potential=x^2+x^4", "--interaction=chain((xi-xj)^2)", "--tol=1e-4"]
# Up to the reaction, this is -Laplace + |grad g|^2 - Laplace g for g = (x1^2 - 1)^2 + (x1 - x2)^2, so exp(-g) has the
# level 0.
TWO_WELLS = "(4*x1*(x1^2-1)+2*(x1-x2))^2+4*(x1-x2)^2-12*x1^2"
CASES = {
    "oscillators with mixed derivatives": (
        ["--dim=3", "--box=-7:11", "--diffusion=tridiag:2,-1", "--interaction=sum((x-1)^2)", "--count=2"],
        [sum(math.sqrt(2 + k * math.sqrt(2)) for k in (-1, 0, 1))]),
    "a constant capacity": (
        ["--dim=3", "--box=-8:8", "--potential=x^2", "--interaction=pairs((xi-xj)^2)", "--capacity=3", "--reaction=-8"],
        [-1]),
    "two wells": (["--dim=2", "--box=-3:3,-6:6", "--reaction=1", f"--interaction={TWO_WELLS}", "--count=2"], [1]),
    "a radial oscillator": (
        ["--dim=1", "--box=0:8", "--boundary=ND", "--conductivity=x", "--capacity=x", "--potential=x^3", "--count=4"],
        [2, 6, 10, 14]),
    "hydrogen": (["--dim=3", "--box=-20:20", "--diffusion=0.5", "--interaction=-1/sqrt(x^2+y^2+z^2)", "--tol=1e-2"],
                 [-0.5]),
}


def levels(htwave, *arguments, **options):
    htwave("eigen", *arguments, "--output=u.h5", "--summary=u.json", **options)
    return json.loads((htwave.folder / "u.json").read_text())["eigenvalues"]


@pytest.mark.parametrize("name", CASES)
def test_known_levels_are_proven(htwave, name):
    arguments, exact = CASES[name]
    found = levels(htwave, *arguments, np=2 if name == "two wells" else 1)
    assert all(interval["proven"] for interval in found)
    assert all(interval["lower"] - 1e-11 <= level <= interval["upper"] for interval, level in zip(found, exact))
    htwave("verify", "u.h5")


def test_a_long_anharmonic_chain_is_proven_on_any_number_of_processes(htwave):
    assert levels(htwave, "--dim=27", *ANHARMONIC, np=2)[0]["proven"]
    htwave("verify", "u.h5")


def test_convexity_is_not_claimed_for_double_wells(htwave):
    wells = [argument.replace("x^2+x^4", "x^4-x^2") for argument in ANHARMONIC]
    assert not levels(htwave, "--dim=12", *wells)[0]["proven"]


def test_a_vanishing_weight_does_not_pay_for_a_pole_at_the_other_face(htwave):
    (found,) = levels(htwave, "--dim=2", "--box=0:100,0:20", "--boundary=ND,NN", "--tol=1e-1",
                      "--weight=i==1 ? sqrt(x/100) : 1",
                      "--potential=i==1 ? -20/(100-x)*(x>75)-200*(x>25)*(x<50) : 0",
                      "--interaction=150*(x1>25)*(x1<50)*(1+1e-6*x2)+300*(x1>50)*(abs(x2-10)>0.625)")
    # The Rayleigh quotient of t exp(-10 t) cos(pi (x2 - 10) / 1.25) on the strip, with t = 100 - x1, is below this.
    assert not found["proven"] or found["lower"] <= -93

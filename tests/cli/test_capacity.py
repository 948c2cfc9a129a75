"""A u = lambda m u against closed forms."""

import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import j1, jn_zeros

from runs import message

GAUSSIAN = "prod(exp(-x^2/2))"
DRUM = "--dim=1 --boundary=ND --conductivity=x --capacity=x"
POLAR = "--dim=2 --box=-12:0,0:2*pi --boundary=ND,PP --capacity=exp(2*x1)"
STURMIAN = "--dim=3 --box=-8:8 --reaction=-12 --capacity=1+sum(x^2)+0.5*chain(xi*xj)"
# sin(w x) and sin(2 w (1 - x)) meet smoothly where sin(w / 2) = 0 or 3 cos(w / 2)^2 = 1.
HEAVY_HALF = np.square([2 * math.acos(3**-0.5), 2 * math.pi - 2 * math.acos(3**-0.5), 2 * math.pi])


def sturmian_levels():
    """For lambda = -w^2 the equation is that of oscillators with the energy 12 - w^2."""
    frequencies = np.sqrt(np.linalg.eigvalsh(np.eye(3) + (np.eye(3, k=1) + np.eye(3, k=-1)) / 4))
    sums = frequencies.sum() + np.array([0, 2 * frequencies[0]])
    return -np.square(np.sqrt(sums**2 / 4 + 12) - sums / 2)


def eigen(htwave, options, count, tolerance, *more, **launch):
    htwave("eigen", *options.split(), "--count", count, "--tol", tolerance, "--output=u.h5", "--summary=u.json", *more,
           **launch)
    return json.loads((htwave.folder / "u.json").read_text())["eigenvalues"]


def check(found, exact, tolerance, slack=1e-13):
    scale = max(map(abs, exact))
    for interval, level in zip(found, exact, strict=True):
        assert interval["lower"] - slack * scale <= level <= interval["upper"] + slack * scale
        assert interval["upper"] - interval["lower"] <= 1.001 * tolerance * (abs(level) or 3 * scale)


@pytest.mark.parametrize("options, exact", [
    (DRUM, jn_zeros(0, 12) ** 2),
    ("--dim=1 --box=0:pi --boundary=NN --conductivity=sin(x) --capacity=sin(x)", [0, 2, 6]),
    ("--dim=1 --box=0:2 --boundary=ND --conductivity=1e-30*x^2 --capacity=1e20*x^2", [1e-50 * (math.pi / 2) ** 2]),
    ("--dim=1 --capacity=x<0.5?1:4", HEAVY_HALF),
    ("--dim=2 --boundary=ND,DD --conductivity=x1 --capacity=x1", jn_zeros(0, 1) ** 2 + math.pi**2),
    (f"--dim=20 --box=-9:9 --boundary=NN --conductivity={GAUSSIAN} --capacity={GAUSSIAN}", [0, 1]),
])
def test_a_capacity_that_separates_is_proven(htwave, options, exact):
    found = eigen(htwave, options, len(exact), 1e-8)
    check(found, exact, 1e-8)
    assert all(interval["proven"] for interval in found)


@pytest.mark.parametrize("options, exact", [
    ("--dim=1 --box=0:60 --boundary=ND --diffusion=0.5 --conductivity=x^2 --capacity=x^2 --potential=-x",
     [-1 / 2, -1 / 8]),
    ("--dim=1 --box=-9:9 --potential=x^2 --capacity=3e-20", [1 / 3e-20, 3 / 3e-20]),
    (POLAR, np.square([*jn_zeros(0, 1), *jn_zeros(1, 1), *jn_zeros(1, 1)])),
    (STURMIAN, sturmian_levels()),
])
def test_other_capacities(htwave, options, exact):
    check(eigen(htwave, options, len(exact), 1e-6), exact, 1e-6, slack=1e-9)  # the boxes stand for unbounded ones
    htwave("verify", "u.h5")


@pytest.mark.parametrize("reaction", ["", "--potential=x"])
def test_eigenfunctions_have_the_norm_one_with_the_weight(htwave, reaction):
    """With and without a term that keeps the problem from separating. J_0(j x) has the squared norm J_1(j)^2 / 2."""
    eigen(htwave, f"--dim=1 --boundary=ND --conductivity=x --capacity=5*x {reaction}", 1, 1e-9)
    value = float(htwave("eval", "u.h5", "--at=0").stdout.split()[-1])
    assert value == pytest.approx(math.sqrt(2 / 5) / j1(jn_zeros(0, 1)[0]), rel=1e-4)
    htwave("verify", "u.h5")


def test_a_capacity_may_be_zero_on_a_thin_layer_at_an_n_face(htwave):
    # The layer takes a share of at most 2e-4 from the mass of the ground state.
    (found,) = eigen(htwave, "--dim=1 --boundary=ND --capacity=x<1e-4?0:1 --reaction=1", 1, 1e-3)
    without = 1 + np.pi**2 / 4
    assert without <= found["upper"] and found["lower"] <= without * (1 + 3e-4)


@pytest.mark.parametrize("potential, tolerance", [("0", 1e-3), ("1e4*(x>0.99)-1e4*(x<0.01)", 0.03)])
def test_states_that_are_singular_at_a_corner_converge(htwave, potential, tolerance):
    """The second state is. The first is the product of the lowest of a line, since it has no flux across the jumps."""
    checkers = "1+3*((x1-0.5)*(x2-0.5)>0)"
    found = eigen(htwave, f"--dim=2 --conductivity={checkers} --capacity={checkers} --potential={potential}", 2,
                  tolerance, "--max-iterations=12")
    # The layers move the faces by about 1e-3.
    check(found[:1], [2 * math.pi**2], tolerance, slack=1e-13 if potential == "0" else 0.01)


def test_a_level_that_sinks_towards_zero_keeps_its_digits(htwave):
    """The first functions put the second level at about 900. It is 71, and has the factor sin(3 pi x1 / 2)."""
    def slope_at_the_free_end(level):
        def equation(x, u):
            return u[1], ((1.5 * math.pi)**2 - 10 / math.expm1(x) - level / 20.7 * (1 - x)**2) * u[0]
        return solve_ivp(equation, (1e-12, 1), [1e-12, 1], rtol=1e-10, atol=1e-14).y[1, -1]

    options = "--dim=2 --boundary=DN --diffusion=20.7 --potential=i==2?-207/(exp(x)-1):0 --capacity=(1-x2)^2"
    second = eigen(htwave, options, 2, 1e-2)[1]
    assert slope_at_the_free_end(second["lower"] - 1e-5) * slope_at_the_free_end(second["upper"] + 1e-5) < 0


def test_the_capacity_is_stored_and_a_restart_needs_the_same(htwave):
    eigen(htwave, POLAR, 1, 1e-7, "--checkpoint=c.h5", "--max-iterations=1", expect=3)
    assert "exp(2*x1)" in htwave("info", "u.h5").stdout
    other = htwave("eigen", *POLAR.replace("2*x1", "x1").split(), "--restart=c.h5", expect=2)
    assert "--capacity" in message(other)
    check(eigen(htwave, POLAR, 1, 1e-7, "--restart=c.h5", np=2), jn_zeros(0, 1) ** 2, 1e-7, slack=1e-9)


@pytest.mark.parametrize("options, words", [
    ("eigen --dim=2 --capacity=0", "must be positive"),
    ("eigen --dim=2 --capacity=-1", "must be positive"),
    ("eigen --dim=2 --capacity=x*y-1e-6 --boundary=NN", "may fall to -1e-06"),
    ("eigen --dim=1 --capacity=(x-0.3)^2 --boundary=NN", "only at an N face"),
    ("eigen --dim=1 --capacity=x", "only at an N face"),
    ("eigen --dim=1 --capacity=1/sqrt(x) --boundary=ND", "must be bounded"),
    ("eigen --dim=1 --boundary=ND --conductivity=x^2 --capacity=x^2 --reaction=-1", "no multiple of it"),
    ("solve --dim=1 --capacity=2", "--capacity"),
])
def test_bad_capacities_are_refused(htwave, options, words):
    assert words in message(htwave(*options.split(), expect=2))

"""Potentials like -Z / x at a Dirichlet face, against closed forms."""

import json

import pytest

from runs import message


def summary(htwave, command):
    htwave(*command.split(), "--output=u.h5", "--summary=u.json")
    return json.loads((htwave.folder / "u.json").read_text())


@pytest.mark.parametrize("options, exact, rigour", [
    ("--dim=1 --box=0:200 --diffusion=0.5 --potential=-1/x", [-1 / 2, -1 / 8, -1 / 18], "enclosed"),
    ("--dim=1 --box=0:200 --diffusion=0.5 --potential=0.5*(2/x^2-2/x)", [-1 / 8, -1 / 18], "estimated"),
    ("--dim=1 --box=-57:3 --potential=2/(x-3)", [-1, -1 / 4], "enclosed"),
    # Hulthen's levels are -((Z - n^2) / (2 n))^2.
    ("--dim=1 --box=0:30 --potential=-9/(exp(x)-1)", [-16, -25 / 16], "enclosed"),
    ("--dim=3 --box=0:40 --interaction=-sum(2/x)", [-3], "enclosed"),
])
def test_levels_are_proven(htwave, options, exact, rigour):
    stated = summary(htwave, f"eigen {options} --count={len(exact)} --tol=1e-7")
    assert stated["data_error"] == rigour
    for interval, level in zip(stated["eigenvalues"], exact, strict=True):
        assert interval["proven"] and interval["lower"] - 1e-13 <= level <= interval["upper"]


def test_the_states_of_separate_coordinates_are_single_products(htwave):
    stated = summary(htwave, "eigen --dim=2 --box=0:40 --potential=-(1+i)/x --count=2 --tol=1e-4")
    for interval, numbers in zip(stated["eigenvalues"], ([0, 0], [1, 0]), strict=True):
        assert interval["assignment"] == [{"quantum_numbers": numbers, "weight": pytest.approx(1, abs=1e-4)}]


def test_a_face_with_a_pole_is_a_real_wall(htwave):
    assert "warning" not in htwave("eigen", "--dim=1", "--box=0:60", "--potential=-2/x").stderr


@pytest.mark.parametrize("dim", [1, 3])
def test_a_solve_with_poles_at_both_faces(htwave, dim):
    """u is the product of the x (1 - x), whose squares have the integral 1/30."""
    stated = summary(htwave, f"solve --dim={dim} --potential=-1/x-0.5/(1-x) --rhs=sum(1+x/2,x*(1-x)) --tol=1e-5")
    energy = dim * (1 / 3 - 1.5 / 12) / 30 ** (dim - 1)
    assert stated["energy"]["lower"] <= energy * (1 + 1e-14) and energy * (1 - 1e-14) <= stated["energy"]["upper"]
    assert stated["data_error"] == "enclosed"
    htwave("verify", "u.h5")


@pytest.mark.parametrize("command, words", [
    ("solve --dim=1 --potential=-3.7/x", "positive definite"),  # from a quarter of the squared first zero of J_1 on
    ("solve --dim=1 --potential=-1/x --dirichlet=x", "needs u = 0"),
    ("eigen --dim=1 --potential=-1/x --boundary=ND", "D face"),
    ("eigen --dim=1 --potential=-1/x-1/x^2", "negative pole"),
    ("eigen --dim=1 --box=1:2 --potential=-1e30/(x-1)", "too strong"),
])
def test_other_poles_are_refused(htwave, command, words):
    assert words in message(htwave(*command.split(), expect=2))

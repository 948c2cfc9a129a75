"""A diffusion that is constant on many rectangles, which has its own solve and its own bound."""

import numpy as np
import pytest

MAP = ["--dim=2", "--table=k=constant:values:k.txt"]


@pytest.fixture(autouse=True)
def cells(tmp_path):
    np.savetxt(tmp_path / "k.txt", 3 ** np.random.default_rng(0).random((4, 5)))


@pytest.mark.parametrize("problem, processes", [
    ("--conductivity=k(x,y) --rhs=exp(x*y)*(y<0.3)", None),
    ("--conductivity=k(x,y) --boundary=DD,NN --neumann=1+side+x1", 3),
    ("--conductivity=k(x/3,y) --box=0:3,0:1 --boundary=NN,ND --diffusion=diag:i^2 --neumann=i", None),
    ("--conductivity=1/k(y,x) --boundary=DN,ND --rhs=sin(7*x)", None)])
def test_the_bound_covers_the_energy_that_the_engine_finds(htwave, problem, processes):
    """A term of order zero leads to the engine and the dual norm. Only the upper end rests on the bound."""
    found = htwave.solve(*MAP, *problem.split(), "--tol=2e-2", np=processes)
    other = htwave.solve(*MAP, *problem.split(), "--reaction=1e-9", "--tol=4e-3", name="other")
    assert found["energy"]["lower"] < other["energy"]["lower"] < found["energy"]["upper"]
    # The bound is sharp: the true error is a good part of it.
    width = found["energy"]["upper"] - found["energy"]["lower"]
    assert other["energy"]["lower"] - found["energy"]["lower"] > width / 8


def test_conductances_of_dual_maps_are_reciprocal(htwave):
    """Keller's theorem: a flow along x through k, and one along y through 1 / k."""
    common = [*MAP, "--rhs=0", "--tol=2e-3"]
    first = htwave.solve(*common, "--conductivity=k(x,y)", "--boundary=DD,NN", "--dirichlet=x")["energy"]
    second = htwave.solve(*common, "--conductivity=1/k(x,y)", "--boundary=NN,DD", "--dirichlet=y")["energy"]
    assert first["lower"] * second["lower"] <= 1 <= first["upper"] * second["upper"]
    assert "meets its stated bound" in htwave("verify", "u.h5").stdout


def test_a_restart_goes_on_to_a_quantity(htwave):
    problem = [*MAP, "--conductivity=k(x,y)", "--checkpoint=c.h5"]
    energy = htwave.solve(*problem, "--tol=1e-2")["energy"]
    mean = htwave.solve(*problem, "--tol=1e-3", "--restart=c.h5", "--quantity=1")["quantities"][0]
    assert energy["lower"] <= mean["upper"] and mean["lower"] <= energy["upper"]

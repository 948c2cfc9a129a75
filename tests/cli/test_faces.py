"""--flux, --face-mean and --ambient, against closed forms."""

import math

import pytest
from runs import message
from test_sensitivities import P1, P2, check, holds

E = math.e


def assert_values(summary, values, width):
    assert len(summary["quantities"]) == len(values)
    for quantity, value in zip(summary["quantities"], values):
        assert holds(quantity, value, width), (quantity, value)


@pytest.mark.parametrize("method", ["richardson", "galerkin"])
def test_the_faces_of_a_rod(htwave, method):
    # u = 2 x - x^2 / 2 on (0, 2), with the diffusion 3
    summary = htwave.solve("--dim", 1, "--box", "0:2", "--boundary", "DN", "--diffusion", 3, "--rhs", 3, "--tol", 1e-3,
                           "--method", method, "--face-mean", "x=0", "--face-mean", "x1=2", "--flux", "x1=0",
                           "--flux", "x1=2", "--quantity", 1)
    assert [own["expression"] for own in summary["quantities"]][1:4] == ["flux through x1=0", "flux through x1=2",
                                                                         "mean on x=0"]
    assert_values(summary, [8 / 3, -6, 0, 0, 2], 1e-5)
    assert "since it lies on a face" in htwave("verify", "u.h5").stdout


@pytest.mark.parametrize("field, rate, drift",
                         [((), 0, 0), (("--convection", "3,0"), 3, 0), (("--drift", "3,0"), 3, 3)])
def test_fluxes_through_dirichlet_faces_are_of_second_order(htwave, field, rate, drift):
    # u = exp(x) (2 + cos(pi y / 2)) on (0, 1) x (0, 2)
    u = "exp(x)*(2+cos(pi*y/2))"
    summary = htwave.solve("--dim", 2, "--box", "0:1,0:2", "--boundary", "DD,NN", "--dirichlet", u + "+x*(1-x)*y",
                           *field, "--rhs", f"{rate - 1}*{u}+pi^2/4*exp(x)*cos(pi*y/2)", "--tol", 1e-3,
                           "--flux", "x=0", "--flux", "x=1", "--face-mean", "x=1", "--face-mean", "y=0", np=2)
    assert_values(summary, [-4 * (1 - drift), 4 * E * (1 - drift), 2 * E, 3 * (E - 1)], 2e-3 if field else 1e-4)


def test_a_robin_face_with_an_ambient_value(htwave):
    # u = 1 + x + x y; on x = 1 the flux is 1 + y, and with h = 2 and g = 1 the ambient value is 2 + 3 y / 2.
    summary = htwave.solve("--dim", 2, "--boundary", "DR,NN", "--dirichlet", 1, "--rhs", 0, "--robin", 2,
                           "--neumann", "i==1 ? 1 : (2*side-1)*x1", "--ambient", "2+1.5*y", "--tol", 1e-4,
                           "--flux", "x=1", "--flux", "y=0", "--flux", "x=0", "--face-mean", "x=1")
    assert_values(summary, [1.5, -0.5, -1.5, 2.5], 1e-6)
    htwave("verify", "u.h5")
    assert "2+1.5*y" in htwave("info", "u.h5").stdout


def test_faces_of_a_singular_and_of_a_periodic_problem(htwave):
    # u = cos(pi x) has the mean zero.
    summary = htwave.solve("--dim", 2, "--boundary", "NN,PP", "--rhs", "pi^2*cos(pi*x)", "--tol", 1e-4,
                           "--face-mean", "x=1", "--face-mean", "y=0")
    assert_values(summary, [-1, 0], 1e-6)


def test_random_data_on_faces(htwave):
    # Heat passes the resistances 1 / k and 1 / h in series, from the ambient value to u = 1 + p1 / 4.
    summary = htwave.solve("--dim", 1, "--parameters", 2, "--boundary", "DR", "--conductivity", "1+p1/2", "--rhs", 0,
                           "--dirichlet", "1+p1/4+p2/8", "--robin", 2, "--ambient", "4+p2", "--tol", 1e-4, "--sobol",
                           "--flux", "x1=0", "--flux", "x1=1", "--face-mean", "x1=0", "--face-mean", "x1=1")
    inner = 1 + P1 / 4 + P2 / 8
    flux = (4 + P2 - inner) / (1 / (1 + P1 / 2) + 0.5)
    for quantity, values in zip(summary["quantities"], [-flux, flux, inner, 4 + P2 - flux / 2], strict=True):
        check(quantity, values, 1e-4, deviation_width=0.1)


def test_an_evolution_with_an_ambient_value(htwave):
    # u = x^2 / 2 + t
    summary = htwave.evolve("--dim", 1, "--boundary", "NR", "--robin", 2, "--ambient", "1+t", "--initial", "x^2/2",
                            "--until", 1, "--quantity", 1, "--tol", 1e-4)
    assert_values(summary, [7 / 6], 2e-4)


@pytest.mark.parametrize("arguments, cause", [
    (("solve", "--flux", "x1=1"), "meets a D face of x2"),
    (("solve", "--boundary", "PP,DD", "--flux", "x1=1"), "x1 is periodic"),
    (("solve", "--face-mean", "x1=0.5"), "are at 0 and 1"),
    (("solve", "--face-mean", "x3=0"), "names no coordinate"),
    (("solve", "--flux", "top"), "as in x1=1"),
    (("solve", "--boundary", "ND,NN", "--weight", "i==1 ? x : 1", "--face-mean", "x=0"), "the diffusion vanishes"),
    (("solve", "--ambient", 1), "no R face"),
    (("evolve", "--initial", 1, "--until", 1, "--face-mean", "x1=1"), "no bound in L2 covers a face")])
def test_refusals(htwave, arguments, cause):
    text = message(htwave(*arguments, "--dim", 2, expect=2))
    assert arguments[-2] in text and cause in text

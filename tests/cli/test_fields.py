"""Conductivities that are exponentials of sums, against spectral solves at Gauss points of the parameters."""

import functools
import itertools
from dataclasses import dataclass, field
from typing import Callable

import numpy as np
import pytest
from numpy.polynomial import hermite_e, legendre

from htwave import load
from runs import contents, message

PI = np.pi
ROD = ["--dim", 1, "--boundary", "DN", "--distribution", "normal", "--conductivity", "exp(series(p*sin(k*pi*x1)/k))"]


def normal(count, mean=0.0, deviation=1.0):
    points, weights = hermite_e.hermegauss(count)
    return mean + deviation * points, weights / weights.sum()


def uniform(count, lower=-1.0, upper=1.0):
    points, weights = legendre.leggauss(count)
    return lower + (upper - lower) * (points + 1) / 2, weights / 2


@dataclass
class Case:
    """On the unit cube. The callables take the coordinates x[i] and the parameters p[j]."""

    options: list
    faces: list
    rules: list
    logarithm: Callable
    rhs: Callable = lambda x, p: 1 + 0 * x[0]
    potential: Callable = lambda x: 0 * x[0]
    slopes: list = field(default_factory=lambda: [0, 0, 0])  # of the Dirichlet data, which are linear
    diffusion: list = field(default_factory=lambda: [1, 1, 1])
    upper_face: tuple = (0, 0)  # h and g at x1 = 1, in one dimension
    degree: int = 40


def spectral_solutions(case):
    """For each Gauss point of the parameters: its weight, the point, and u and k with the weights in space."""
    t, w = uniform(case.degree + 8, 0, 1)
    lines = []
    for faces in case.faces:
        factor = legendre.legfromroots([end for end, face in zip((-1, 1), faces) if face == "D"])
        series = [legendre.legmul(factor, np.eye(case.degree)[n]) for n in range(case.degree)]
        lines.append([np.array([scale * legendre.legval(2 * t - 1, legendre.legder(c, order)) for c in series]).T
                      for order, scale in ((0, 1), (1, 2))] + [np.array([c.sum() for c in series])])
    dim = len(lines)
    values = functools.reduce(np.kron, [line[0] for line in lines])
    slopes = [functools.reduce(np.kron, [line[i == j] for j, line in enumerate(lines)]) for i in range(dim)]
    x = np.array(list(itertools.product(t, repeat=dim))).T
    w = functools.reduce(np.kron, [w] * dim)
    data, potential, (h, g) = np.dot(case.slopes[:dim], x), w * case.potential(x), case.upper_face
    end = lines[0][2] if dim == 1 else np.zeros(values.shape[1])
    fixed = values.T * potential @ values + h * np.outer(end, end)
    for nodes in itertools.product(*(zip(*rule) for rule in case.rules)):
        p = np.array([node[0] for node in nodes])
        k = [w * a * np.exp(case.logarithm(x, p)) for a in case.diffusion[:dim]]
        rhs = values.T @ (w * case.rhs(x, p) - potential * data) + (g - h * case.slopes[0]) * end
        c = np.linalg.solve(fixed + sum(s.T * own @ s for s, own in zip(slopes, k)),
                            rhs - sum(a * s.T @ own for a, s, own in zip(case.slopes, slopes, k)))
        yield (np.prod([node[1] for node in nodes]), p, x, w, k, potential, values @ c + data,
               [s @ c + a for s, a in zip(slopes, case.slopes)], end @ c + case.slopes[0])


def judge(case, summary, function):
    """Returns the true error."""
    energy = error = 0
    integrals, weights = [], []
    for weight, p, x, w, k, potential, u, gradient, last in spectral_solutions(case):
        points = np.c_[x.T, np.tile(p, (len(w), 1))]
        own = function.gradient(points)
        h = case.upper_face[0]
        energy += weight * (sum(a @ s**2 for a, s in zip(k, gradient)) + potential @ u**2 + h * last**2)
        error += weight * (sum(a @ (s - own[:, i]) ** 2 for i, (a, s) in enumerate(zip(k, gradient)))
                           + potential @ (u - function(points)) ** 2
                           + (h * (last - function(np.r_[1, p][None])[0]) ** 2 if h else 0))
        integrals.append(w @ u)
        weights.append(weight)
    mean = np.dot(weights, integrals)
    quantity = summary["quantities"][0]
    assert np.sqrt(error / energy) <= summary["error_upper"]
    assert summary["energy"]["lower"] <= energy <= summary["energy"]["upper"]
    assert quantity["lower"] <= mean <= quantity["upper"]
    deviation = quantity["standard_deviation"]
    assert deviation["lower"] <= np.sqrt(np.dot(weights, (integrals - mean) ** 2)) <= deviation["upper"]
    return np.sqrt(error / energy)


CASES = {
    "a load with parameters": Case(
        ["--distribution", "normal(0.5,0.8),uniform(0,2)", "--rhs", "1+p2*x1+p1^2", "--tol", 1e-3,
         "--conductivity", "(1+x1)*exp(p1*sin(pi*x1))/10^(p2^2*x1/4)"],
        ["DD"], [normal(18, 0.5, 0.8), uniform(10, 0, 2)],
        lambda x, p: np.log(1 + x[0]) + p[0] * np.sin(PI * x[0]) - np.log(10) * p[1] ** 2 * x[0] / 4,
        lambda x, p: 1 + p[1] * x[0] + p[0] ** 2),
    "data on faces and terms of order zero": Case(
        ["--distribution", "normal", "--conductivity", "exp(p1*cos(pi*x1)-p2*x1/2-1)", "--dirichlet", "0.3*x1",
         "--reaction", 1, "--potential", "4*x^2", "--robin", 2, "--neumann", 0.5, "--tol", 1e-3],
        ["DR"], [normal(20), normal(10)],
        lambda x, p: p[0] * np.cos(PI * x[0]) - p[1] * x[0] / 2 - 1, potential=lambda x: 1 + 4 * x[0] ** 2,
        slopes=[0.3], upper_face=(2, 0.5)),
    "a flow through a square": Case(
        ["--distribution", "normal", "--conductivity", "exp(0.6*p1*sin(2*x1*x2)+0.3*p2*cos(pi*x2))",
         "--dirichlet", "x1", "--rhs", 0, "--diffusion", "diag:8/4^i", "--tol", 1e-2],
        ["DD", "NN"], [normal(7), normal(5)],
        lambda x, p: 0.6 * p[0] * np.sin(2 * x[0] * x[1]) + 0.3 * p[1] * np.cos(PI * x[1]), lambda x, p: 0 * x[0],
        slopes=[1, 0], diffusion=[2, 0.5], degree=12),
    "a cube": Case(
        ["--conductivity", "exp(p1*x1*x2+p2*x3)", "--tol", 3e-2], ["DD", "NN", "DN"], [uniform(3), uniform(3)],
        lambda x, p: p[0] * x[0] * x[1] + p[1] * x[2], degree=6),
}


@pytest.mark.parametrize("name", CASES)
def test_the_bound_and_the_intervals_hold(htwave, name):
    case = CASES[name]
    summary = htwave.solve("--dim", len(case.faces), "--boundary", ",".join(case.faces), "--parameters", 2,
                           "--quantity", 1, *case.options)
    assert summary["data_error"] == "enclosed"
    assert summary["error_upper"] <= 6 * judge(case, summary, load(htwave.folder / "u.h5").function)
    htwave("verify", "u.h5")


def test_a_rod_has_its_closed_form_on_any_number_of_processes(htwave):
    """The flux is 1 - x, so the integral of u is that of (1 - x)^2 / k."""
    x, w = uniform(60, 0, 1)
    waves = np.sin(np.arange(1, 6)[:, None] * PI * x) / np.arange(1, 6)[:, None]
    w = w * (1 - x) ** 2 * np.exp((waves**2).sum(0) / 2)
    variance = w @ np.expm1(waves.T @ waves) @ w
    options = [*ROD, "--parameters", 5, "--tol", 1e-3, "--quantity", 1, "--sobol"]
    quantity = htwave.solve(*options)["quantities"][0]
    for interval, exact, width in [
            (quantity, w.sum(), 1e-3 * w.sum()),
            (quantity["standard_deviation"], np.sqrt(variance), 1e-2 * np.sqrt(variance)),
            *((index, w @ np.expm1(np.outer(a, a)) @ w / variance, 0.1)
              for index, a in zip(quantity["sobol"]["first"], waves))]:
        assert interval["lower"] <= exact <= interval["upper"] <= interval["lower"] + width
    htwave.solve(*options[:-3], name="three", np=3)
    assert contents(htwave.folder / "three.h5") == contents(htwave.folder / "u.h5")


def test_the_flux_through_a_rod_is_the_harmonic_mean(htwave):
    (x, w), (p, weights) = uniform(30, 0, 1), normal(20)
    fluxes = 1 / (np.exp(-p[:, None, None] * x - p[:, None] * np.sin(PI * x) / 2) @ w)
    mean = weights @ fluxes @ weights
    deviation = np.sqrt(weights @ (fluxes - mean) ** 2 @ weights)
    flux = htwave.solve("--dim", 1, "--parameters", 2, "--distribution", "normal", "--rhs", 0, "--dirichlet", "x1",
                        "--conductivity", "exp(p1*x1+p2*sin(pi*x1)/2)", "--tol", 1e-3,
                        "--flux", "x1=1")["quantities"][0]
    assert flux["lower"] <= mean <= flux["upper"] <= flux["lower"] + 1e-3 * mean
    spread = flux["standard_deviation"]
    assert spread["lower"] <= deviation <= spread["upper"] <= spread["lower"] + 0.05 * deviation


def test_layers_may_jump_between_doubles(htwave):
    """1 / k has the mean exp(1/2) in the first third, and exp(1/8) in the rest."""
    summary = htwave.solve(*ROD[:6], "--parameters", 2, "--tol", 1e-3,
                           "--conductivity", "exp(p1*(3*x1<1)+p2/2*(3*x1>=1))")
    exact = (19 * np.exp(1 / 2) + 8 * np.exp(1 / 8)) / 81
    assert summary["energy"]["lower"] <= exact <= summary["energy"]["upper"] <= exact * (1 + 1e-4)


def test_short_waves_of_a_small_size_need_no_cells_of_their_own(htwave):
    """Their fits have many cells, which are joined and are no jumps."""
    summary = htwave.solve(*ROD[:6], "--parameters=4", "--tol=0.03", "--conductivity=exp(series(p*sin(k^3*3*x1)/k^4))")
    x, w = uniform(400, 0, 1)
    k = np.arange(1, 5)[:, None]
    exact = w @ ((1 - x) ** 2 * np.exp(((np.sin(k**3 * 3 * x) / k**4) ** 2).sum(0) / 2))
    assert summary["energy"]["lower"] <= exact <= summary["energy"]["upper"]
    assert summary["max_level"] < 6


def test_a_square_is_a_positive_factor(htwave):
    """1 / k has the mean exp(3 x^2 / 2) / 2."""
    energy = htwave.solve(*ROD[:4], "--parameters=4", "--distribution=normal,normal,normal,uniform(0,1)", "--tol=1e-2",
                          "--conductivity=exp(p1*x+p2*x+p3*x)*(p4-2)^2")["energy"]
    x, w = uniform(20, 0, 1)
    assert energy["lower"] <= w @ ((1 - x) ** 2 * np.exp(1.5 * x**2)) / 2 <= energy["upper"]


def test_two_jumps_may_nearly_coincide(htwave):
    summary = htwave.solve("--dim=2", "--parameters=1", "--conductivity=x1<1/3 ? 30^p1 : 1", "--tol=0.03",
                           "--potential=30*(x<0.333333333333)", "--rhs=x1<0.3333333333337")
    assert summary["error_upper"] <= 0.03


def test_a_limit_on_the_ranks_ends_the_run_at_once(htwave):
    summary = htwave.solve(*ROD, "--parameters", 6, "--max-rank", 5, expect=3)
    assert summary["status"] == "max_rank" and summary["max_rank"] <= 5 and summary["iterations"] <= 2


def test_a_restart_tightens_the_tolerance(htwave):
    options = [*ROD, "--parameters", 3, "--quantity", 1, "--checkpoint", "state.h5"]
    first = htwave.solve(*options, "--tol", 1e-2)
    second = htwave.solve(*options, "--restart", "state.h5", "--tol", 1e-4)
    assert second["error_upper"] <= 1e-4 and second["iterations"] > first["iterations"]
    wide, narrow = first["energy"], second["energy"]
    assert wide["lower"] <= narrow["lower"] <= narrow["upper"] <= wide["upper"]
    htwave("verify", "u.h5")


@pytest.mark.parametrize("options, cause", [
    (["--convection", 1], "not possible with --convection"),
    (["--reaction", -1], "negative --reaction"),
    (["--potential", "x-1"], "negative --potential"),
    (["--dirichlet", "p1"], "--dirichlet data without parameters"),
    (["--tree", "balanced"], "needs the linear tree"),
    (["--conductivity", "exp(series(4*p*x1))"], "distribution of p1 is cut"),
    (["--conductivity", "exp(series(p*x1)+p1*p2*x1)"], "a function of one parameter"),
    (["--conductivity", "exp(series(p*x1)+p1^2)"], "only one function of p1"),
])
def test_what_cannot_be_combined_is_refused(htwave, options, cause):
    given = ROD[:6] if "--conductivity" in options else ROD
    assert cause in message(htwave("solve", *given, "--parameters", 4, *options, expect=2))


@pytest.mark.parametrize("options", [
    ["--distribution=uniform(0,2)", "--conductivity=exp(series(5*(p-1)*(x1>=(k-1)/8)*(x1<k/8)))"],
    ["--conductivity=series(exp(5)^p*(x1>=(k-1)/8)*(x1<k/8))"],
    ["--distribution=loguniform(exp(-5),exp(5))", "--conductivity=series(p*(x1>=(k-1)/8)*(x1<k/8))"]])
def test_layers_with_their_own_parameters(htwave, options):
    # The integral of u is the sum over the layers of 1 / k times the integral of (1 - x)^2.
    found = htwave.solve("--dim=1", "--boundary=DN", "--parameters=8", "--quantity=1", *options)["quantities"][0]
    assert found["lower"] <= np.sinh(5) / 15 <= found["upper"] <= 1.001 * found["lower"]


LAYERS = ["--parameters=2", "--conductivity=(1+x1)*(10^p2+(10^p1-10^p2)*(x1<0.4))", "--quantity=1"]


def layered_moments():
    """Of the integral of u, for the faces DN. It is that of (1 - x)^2 / k."""
    shares = np.array([w @ ((1 - x) ** 2 / (1 + x)) * (b - a) for a, b in [(0, 0.4), (0.4, 1)]
                       for x, w in [uniform(20, a, b)]])
    mean, square = np.sinh(np.log(10)) / np.log(10), np.sinh(np.log(100)) / np.log(100)
    return mean * shares.sum(), np.sqrt((square - mean**2) * shares @ shares)


@pytest.mark.parametrize("options, is_field", [
    (["--dim=2", "--boundary=DN,PP"], True), (["--dim=1", "--boundary=DN", "--tree=balanced"], False),
    (["--dim=1", "--boundary=DN", "--tol=1e-6"], False)])
def test_regions_are_a_field_where_the_settings_allow_it(htwave, options, is_field):
    summary = htwave.solve(*LAYERS, *options)
    quantity, (mean, deviation) = summary["quantities"][0], layered_moments()
    assert quantity["lower"] <= mean <= quantity["upper"]
    assert quantity["standard_deviation"]["lower"] <= deviation <= quantity["standard_deviation"]["upper"]
    assert (summary["error_lower"] == 0) == is_field
    htwave("verify", "u.h5")


def test_regions_leave_the_field_for_what_it_cannot_do(htwave):
    assert htwave.solve(*LAYERS, "--dim=1", "--potential=0.1*(x-1)")["error_lower"] > 0
    options = [*LAYERS, "--dim=1", "--boundary=DN", "--checkpoint=state.h5"]
    htwave.solve(*options)
    quantity = htwave.solve(*options, "--restart=state.h5", "--tol=1e-6")["quantities"][0]
    assert quantity["lower"] <= layered_moments()[0] <= quantity["upper"] <= (1 + 1e-6) * quantity["lower"]


def test_inclusions_are_the_same_on_any_number_of_processes(htwave):
    """The energy is from hp elements at Gauss points of the parameters."""
    squares = "+series((100^p-1)*(abs(x1-(k<3?0.3:0.7))<0.1)*(abs(x2-(k==1||k==3?0.3:0.7))<0.1))"
    options = ["--dim=2", "--parameters=4", f"--conductivity=1{squares}", "--tol=0.1"]
    energy = htwave.solve(*options)["energy"]
    assert energy["lower"] <= 3.7214e-2 <= energy["upper"]
    htwave.solve(*options, name="three", np=3)
    assert contents(htwave.folder / "three.h5") == contents(htwave.folder / "u.h5")


def test_a_layer_of_high_contrast_is_no_floor(htwave):
    summary = htwave.solve("--dim=1", "--boundary=DN", "--parameters=1", "--distribution=normal", "--tol=1e-5",
                           "--conductivity=exp(p1*x1-7*(x1>0.3))")
    assert summary["error_upper"] <= 1e-5

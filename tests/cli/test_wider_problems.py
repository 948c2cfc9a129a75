"""Boundary data, interactions, conductivities and random parameters, each against a known value."""

import math

import numpy as np
import pytest

from runs import contents, gaussian_energy, message, wait_until

WELL = ["--box", "-9:9", "--potential", "x^2", "--rhs", "prod(exp(-x^2/2))"]


def assert_encloses(interval, exact, digits=1e-12):
    assert interval["lower"] <= exact + digits * abs(exact) and exact - digits * abs(exact) <= interval["upper"]


def value_at(htwave, point):
    return float(htwave("eval", "u.h5", "--at", point).stdout)


@pytest.mark.parametrize("options, point, value", [
    # FEniCS's Poisson demo, by a Fourier series
    ("--dim 2 --boundary DD,NN --rhs 10*exp(-((x-0.5)^2+(y-0.5)^2)/0.02) --neumann sin(5*x)", 0.5, 0.252994),
    ("--dim 100 --rhs -200 --dirichlet sum(x^2)", 0.3, 9),
    ("--dim 2 --conductivity 1+x1+x2", 0.5, 0.0373807),  # by collocation
    ("--dim 2 --boundary NN --rhs 4*pi^2*cos(2*pi*x1)", 0.1, math.cos(0.2 * math.pi)),
    ("--dim 2 --reaction -1 --rhs (2*pi^2-1)*prod(sin(pi*x))", 0.5, 1),
    ("--dim 2 --rhs 0 --dirichlet log((x+0.1)^2+y^2)", 0.5, math.log(0.61)),
    ("--dim 2 --rhs 0 --dirichlet (y==1)*sin(pi*x)", 0.5, math.sinh(math.pi / 2) / math.sinh(math.pi)),
    ("--dim 3 --rhs 0 --dirichlet 5", 0.2, 5),
    ("--dim 1 --boundary RR --robin 2 --neumann side", 0.5, 0.625),  # u = 3/8 + 3 x / 4 - x^2 / 2
    ("--dim 2 --boundary PP --reaction 1 --rhs (1+8*pi^2)*cos(2*pi*(x-y))", "0.1,0.3", math.cos(0.4 * math.pi)),
    ("--dim 5 --boundary NN --reaction 1 --rhs 1+sin(x2*x4) --potential sin(x2*x4)", 0.5, 1),
])
def test_values_of_known_solutions(htwave, options, point, value):
    htwave.solve(*options.split(), "--tol", 1e-6)
    assert value_at(htwave, point) == pytest.approx(value, rel=1e-5)
    htwave("verify", "u.h5")


def test_the_mean_of_step_4_of_deal_ii(htwave):
    summary = htwave.solve("--dim", 2, "--box", "-1:1", "--rhs", "4*sum(x^4)", "--dirichlet", "sum(x^2)",
                           "--quantity", 0.25)
    assert_encloses(summary["quantities"][0], 1.33268, 4e-6)
    assert summary["quantities"][0]["upper"] - summary["quantities"][0]["lower"] < 1e-6


def laplacian(edges, dim):
    differences = np.array([np.eye(dim)[i] - np.eye(dim)[j] for i, j in edges])
    return differences.T @ differences


@pytest.mark.parametrize("dim, interaction, stiffness, method", [
    (6, "chain(i*(xi-xj)^2)", sum((i + 1) * laplacian([(i, i + 1)], 6) for i in range(5)), "galerkin"),
    (5, "ring((xi-xj)^2)", laplacian([(i, (i + 1) % 5) for i in range(5)], 5), "galerkin"),
    (12, "pairs((xi-xj)^2)/d", np.eye(12) - 1 / 12, "galerkin"),
    (12, "1.5*pairs(xi*xj)", 0.75 * (1 - np.eye(12)), "galerkin"),
    (3, "-0.8*x1*x3", -0.4 * (np.eye(3, k=2) + np.eye(3, k=-2)), "richardson"),
])
def test_oscillators(htwave, dim, interaction, stiffness, method):
    tolerance = 1e-2 if method == "richardson" else 1e-3
    summary = htwave.solve("--dim", dim, *WELL, "--interaction", interaction, "--method", method,
                           "--tol", tolerance, np=2)
    assert_encloses(summary["energy"], gaussian_energy(np.eye(dim) + stiffness), 1e-10)
    htwave("verify", "u.h5")


@pytest.mark.parametrize("option, text", [("--interaction", "3*x1*x2+3-x1^2-2*x1*x2+x1^2-x1*x2"),
                                          ("--interaction", "-(x1*x2-3)+x1*x2"), ("--potential", "4+x1*x2-1-x2*x1")])
def test_subtracted_terms_keep_their_signs(htwave, option, text):
    summary = htwave.solve("--dim", 2, "--boundary", "NN", option, text, "--reaction", 9)
    assert_encloses(summary["energy"], 1 / 12, 1e-12)


def test_loads_take_the_sums_over_pairs(htwave):
    # Between Neumann faces and with the reaction 1, u has the integral of f.
    load = "pairs(xi*xj)+chain(sin(xi*xj))"
    summary = htwave.solve("--dim", 10, "--boundary", "NN", "--reaction", 1, "--rhs", load,
                           "--quantity", 1, "--tol", 1e-2)
    assert_encloses(summary["quantities"][0], 45 / 4 + 9 * 0.23981174200056472)  # gamma - Ci(1)


@pytest.mark.parametrize("method, dim, rate", [("galerkin", 20, 8), ("richardson", 2, 0.3)])
def test_a_product_conductivity(htwave, method, dim, rate):
    # u depends on x1 alone: -u'' - rate u' = 1.
    k = f"prod(exp({rate}*x))"
    summary = htwave.solve("--dim", dim, "--conductivity", k, "--rhs", k, "--boundary", "DD" + ",NN" * (dim - 1),
                           "--method", method)
    mass = math.expm1(rate) / rate
    along_x1 = (mass - math.exp(rate) / mass) / rate**2
    assert_encloses(summary["energy"], along_x1 * mass ** (dim - 1), 1e-10)


def test_a_conductivity_with_jumps(htwave):
    summary = htwave.solve("--dim", 2, "--boundary", "DD,NN", "--conductivity", "1+9*(x1>0.3)",
                           "--reaction", 1e-30, "--tol", 1e-5)
    first, second, third = (0.3**n / n + (1 - 0.3**n) / n / 10 for n in (1, 2, 3))
    assert_encloses(summary["energy"], third - second**2 / first)


def test_means_deviations_and_fields_of_random_parameters(htwave, tmp_path):
    # u = x (1 - x) / 2 times (1 + p2) / (1 + p1 / 2), whose mean is log 3 and whose mean square is 16 / 9.
    summary = htwave.solve("--dim", 1, "--parameters", 2, "--conductivity", "1+p1/2", "--rhs", "1+p2", "--tol", 1e-5,
                           "--quantity", 12, "--quantity", "12*p2", np=2)
    variance = 16 / 9 - math.log(3) ** 2
    plain, weighted = summary["quantities"]
    assert (summary["dim"], summary["parameters"]) == (1, 2)
    assert_encloses(plain, math.log(3))
    assert_encloses(plain["standard_deviation"], math.sqrt(variance))
    assert plain["standard_deviation"]["upper"] - plain["standard_deviation"]["lower"] < 1e-4
    assert_encloses(weighted, math.log(3) / 3)
    assert "standard_deviation" not in weighted
    assert summary["integral"] == pytest.approx(math.log(3) / 12, rel=1e-4)
    assert value_at(htwave, "0.5,1,0.5") == pytest.approx(0.125, rel=1e-3)
    for options, middle in [(["--slice", 1, "--statistic", "mean"], math.log(3) / 8),
                            (["--marginal", 1], math.log(3) / 8),
                            (["--slice", 1, "--at", 0.5, "--statistic", "variance"], variance / 64)]:
        htwave("export", "u.h5", *options, "--grid", 3, "--output", "field.csv")
        assert np.loadtxt(tmp_path / "field.csv", delimiter=",", skiprows=1)[1, 1] == pytest.approx(middle, rel=1e-4)
    htwave("verify", "u.h5")


@pytest.mark.parametrize("options", [
    "--dim 3 --dirichlet exp(x1)*cos(x2) --boundary DR,DN,PP --robin 1 --neumann sin(x1) --tol 1e-7"
    " --scalapack-min-rank 10000",  # a group of processes rounds differently
    "--dim 4 --boundary NN --rhs prod(2*x)-1 --tol 1e-8",
    "--dim 4 --interaction 20*chain((xi-xj)^2) --tol 1e-4",
    "--dim 4 --conductivity prod(exp(3*x)) --tol 1e-7",
    "--dim 2 --parameters 3 --conductivity 1+series(p*sin(k*x1)/5) --quantity 1",
])
def test_a_killed_run_resumes_to_the_same_bits(htwave, tmp_path, options):
    whole = htwave.solve(*options.split(), name="whole")
    resume = [*options.split(), "--checkpoint", "c.h5", "--checkpoint-every", 0, "--restart", "auto"]
    process = htwave.start("solve", *resume)
    wait_until((tmp_path / "c.h5").exists)
    process.kill()
    process.wait()
    resumed = htwave.solve(*resume, np=3)
    assert resumed["resumed_from"] > 0 and resumed["quantities"] == whole["quantities"]
    assert contents(tmp_path / "u.h5") == contents(tmp_path / "whole.h5")


@pytest.mark.parametrize("options, words", [
    ("--conductivity x1-0.5", "--conductivity must be positive, but may fall to -0.5"),
    ("--conductivity 1+9*(x^2+y^2<0.25)", "jumps or is too rough"),
    ("--conductivity x<y?10:1", "needs finite elements"),
    ("--reaction -30", "lowest eigenvalue is -10.26"),
    ("--interaction -100*x*y", "cannot be proven positive definite"),
    ("--potential -1/x^2", "negative pole"),
    ("--boundary NN", "they add up to 1"),
    ("--boundary PD", "periodic on one face only"),
    ("--boundary RR", "--robin is required"),
    ("--robin 1", "no effect"),
    ("--boundary RR --robin -1", "not negative"),
    ("--boundary DD,PP --dirichlet x2", "must be periodic"),
    ("--boundary NN --reaction 1 --dirichlet 1", "no effect"),
    ("--dirichlet x<0.5", "must be continuous"),
    ("--boundary PP --reaction 1 --method richardson", "use --method galerkin"),
    ("--rhs p1", "need --parameters"),
    ("--dim 150 --interaction pairs(xi*xj*sin(i*j*j))", "ranks are too large"),
    ("--dim 2000 --interaction sum(x)^3", "pairs()"),
])
def test_bad_input_gets_one_message(htwave, tmp_path, options, words):
    dim = [] if "--dim" in options else ["--dim", 2]
    assert words in message(htwave("solve", *dim, *options.split(), expect=2))
    assert list(tmp_path.iterdir()) == []

"""--distribution, against closed forms and against Gauss rules for the true densities."""

import shutil
from math import exp, log, pi, sqrt

import h5py
import htwave as hw
import numpy as np
import pytest
from scipy import special

from runs import contents, message


def gauss_rule(name, *arguments):
    """Nodes and probabilities."""
    a, b = arguments[:2]
    t, w = special.roots_legendre(60)
    if name in ("normal", "lognormal"):
        y, w = special.roots_hermitenorm(24)  # its nodes lie within the cut
        p = a + b * y if name == "normal" else np.exp(a + b * y)
    elif name == "beta":
        t, w = special.roots_jacobi(30, b - 1, a - 1)
        p = (1 + t) / 2
    elif name == "triangular":
        c = arguments[2]
        p = np.concatenate([a + (b - a) * (1 + t) / 2, c - (c - b) * (1 + t) / 2])
        w = np.concatenate([(b - a) * w * (1 + t), (c - b) * w * (1 + t)])
    else:
        p = a * (b / a) ** ((1 + t) / 2) if name == "loguniform" else a + (b - a) * (1 + t) / 2
    return p, w / w.sum()


def holds(interval, exact, width):
    slack = 1e-12 * abs(exact)
    return (interval["lower"] - slack <= exact <= interval["upper"] + slack
            and interval["upper"] - interval["lower"] <= width * abs(exact))


def assert_moments(quantity, values, weights, width):
    mean = weights @ values
    assert holds(quantity, mean, width)
    assert holds(quantity["standard_deviation"], sqrt(weights @ (values - mean) ** 2), 100 * width)


@pytest.mark.parametrize("law", [
    ("uniform", 0.5, 3), ("normal", 1, 0.1), ("lognormal", -0.5, 0.4), ("loguniform", 1e-6, 10),
    ("beta", 2, 3), ("beta", 0.1, 0.4), ("beta", 300, 20), ("triangular", 0, 0.3, 2)], ids=str)
def test_the_bound_is_true_and_sharp(htwave, tmp_path, law):
    """-u'' + (1 + p) u = 0 with u = p x on the faces."""
    text = f"{law[0]}({','.join(map(str, law[1:]))})"
    summary = htwave.solve("--dim=1", "--parameters=1", f"--distribution={text}", "--rhs=0",
                           "--interaction=1+p1", "--dirichlet=p1*x", "--quantity=1", "--tol=1e-4")
    p, weights = gauss_rule(*law)
    x, dx = special.roots_legendre(80)
    x, dx, k = (1 + x[:, None]) / 2, dx / 2, np.sqrt(1 + p)
    u, slope = p * np.sinh(k * x) / np.sinh(k), p * k * np.cosh(k * x) / np.sinh(k)
    points = np.stack(np.broadcast_arrays(x, p), -1)
    v = hw.load(tmp_path / "u.h5").function

    def energy(values, slopes):
        return dx @ (slopes**2 + k**2 * values**2) @ weights

    error = sqrt(energy(v(points) - u, v.gradient(points)[..., 0] - slope) / energy(u, slope))
    assert summary["error_upper"] / 10 <= error <= summary["error_upper"] <= 1e-4
    assert holds(summary["energy"], energy(u, slope), 1e-3)
    assert summary["integral"] == pytest.approx(dx @ v(points) @ weights, rel=1e-6)
    assert_moments(summary["quantities"][0], dx @ u, weights, 1e-4)
    htwave("verify", "u.h5")


THREE = ["--dim=1", "--parameters=3", "--distribution=loguniform(0.1,10), Beta(2,3), lognormal(0,1/2)",
         "--conductivity=p1", "--rhs=p2*p3", "--tol=1e-4"]
MEAN = 9.9 / log(100) * 0.4 * exp(0.125)  # of p2 p3 / p1
VARIANCE = 99.99 / log(1e4) * 0.2 * exp(0.5) - MEAN**2


@pytest.fixture(scope="module")
def three(module_htwave):
    run = module_htwave("solve", *THREE, "--output=three.h5", "--checkpoint=three.ckpt")
    assert "cut at 9 standard deviations: lognormal(0,0.5) to [0.011109, 90.0171]" in run.stdout
    return module_htwave.folder / "three.h5"


def test_files_are_in_the_parameters_own_values(htwave, tmp_path, three):
    assert float(htwave("eval", three, "--at=0.5,2,0.25,3").stdout) == pytest.approx(0.375 / 8, rel=1e-3)

    def exported(*options):
        htwave("export", three, *options, "--grid=3", "--output=u.csv")
        return np.loadtxt(tmp_path / "u.csv", delimiter=",", skiprows=1)[1]

    assert exported("--marginal=1") == pytest.approx([0.5, MEAN / 8], rel=1e-4)
    assert exported("--marginal=3") == pytest.approx([0.5, MEAN / 0.4 * 0.5 / 12], rel=1e-3)
    assert exported("--slice=1", "--statistic=mean", "--at=0.5") == pytest.approx([0.5, MEAN / 8], rel=1e-4)
    assert exported("--slice=1", "--statistic=variance") == pytest.approx([0.5, VARIANCE / 64], rel=3e-4)
    assert exported("--slice=1") == pytest.approx([0.5, 0.4 * exp(0.125) / (9.9 / log(100)) / 8], rel=1e-3)


def test_a_result_serves_as_data_and_as_a_guess(htwave, three):
    loaded = htwave.solve(*THREE[:3], "--rhs=0", f"--rhs-file={three}", np=2)
    assert loaded["integral"] == pytest.approx(MEAN / 120, rel=1e-3)
    evolved = htwave.evolve(*THREE[:3], f"--initial-file={three}", "--until=0.2")
    assert evolved["integral"] == pytest.approx(MEAN * 8 / pi**4 * exp(-0.2 * pi**2), rel=2e-3)
    assert htwave.solve(*THREE, f"--first-guess={three}")["iterations"] <= 1


def test_a_restart_keeps_the_distributions(htwave, tmp_path, three):
    shutil.copy(three.with_suffix(".ckpt"), tmp_path)
    restart = ["--checkpoint=three.ckpt", "--restart=three.ckpt"]
    other = htwave("solve", *THREE[:2], "--distribution=uniform(1,2)", *THREE[3:], *restart, expect=2)
    assert "--distribution" in message(other)
    finer = htwave.solve(*THREE[:-1], "--tol=1e-6", "--quantity=1", *restart, np=3)
    assert holds(finer["quantities"][0], MEAN / 12, 1e-6)


def test_verify_notices_another_distribution(htwave, tmp_path, three):
    with h5py.File(shutil.copy(three, tmp_path), "r+") as file:
        file["solution/distributions"][1] = [4, 3, 2, 0]
    assert "distributions" in message(htwave("verify", "three.h5", expect=None))


def test_with_a_convection_and_in_time(htwave):
    p, weights = gauss_rule("beta", 0.5, 2)
    steady = htwave.solve("--dim=1", "--parameters=1", "--distribution=beta(0.5,2)", "--convection=4+p1",
                          "--norm-weight=exp(-x)", "--quantity=1", "--tol=1e-4")
    b = 4 + p
    assert_moments(steady["quantities"][0], (0.5 - 1 / b + 1 / np.expm1(b)) / b, weights, 1e-4)
    htwave("verify", "u.h5")
    heat = htwave.evolve("--dim=1", "--parameters=2", "--distribution=beta(0.5,2),normal(2,1)", "--conductivity=1+p1",
                         "--initial=p2*sin(pi*x)", "--until=0.1", "--quantity=1", "--tol=1e-4")
    q, others = gauss_rule("normal", 2, 1)
    assert_moments(heat["quantities"][0], np.outer(2 / pi * np.exp(-0.1 * pi**2 * (1 + p)), q).ravel(),
                   np.outer(weights, others).ravel(), 1e-4)


def test_terms_that_cancel_keep_their_bound(htwave):
    summary = htwave.solve("--dim=1", "--parameters=1", "--distribution=normal(1e5,1)", "--rhs=p1-1e5", "--tol=1e-4")
    assert holds(summary["energy"], 1 / 12, 1e-3)


def test_the_default_changes_nothing(htwave, tmp_path):
    options = ["--dim=1", "--parameters=2", "--conductivity=3+p1+p2*x"]
    htwave.solve(*options, name="plain")
    htwave.solve(*options, "--distribution=uniform,uniform(-1,1)")
    assert contents(tmp_path / "u.h5") == contents(tmp_path / "plain.h5")


def test_a_solution_that_leans_on_the_cut_is_reported(htwave):
    run = htwave("solve", "--dim=1", "--parameters=1", "--distribution=normal", "--rhs=exp(1.4*p1)",
                 "--conductivity=exp(-0.7*p1)")
    assert "within one standard deviation of the cut" in message(run)
    at_pole = ["solve", "--dim=1", "--parameters=1", "--distribution=beta(0.5,0.5)", "--tol=0.02"]
    assert "the density is reshaped" in message(htwave(*at_pole, "--conductivity=p1+2e-12"))
    assert "warning" not in htwave(*at_pole, "--conductivity=p1+1e-3").stderr


@pytest.mark.parametrize("distribution, option, cause", [
    ("gamma(1,2)", "--rhs=1", "'gamma' is not one of"),
    ("normal(1)", "--rhs=1", "as in normal(MEAN,SD)"),
    ("normal(0,-1)", "--rhs=1", "must be positive"),
    ("normal,normal", "--rhs=1", "--parameters is 1"),
    ("triangular(0,3,2)", "--rhs=1", "MODE must lie between"),
    ("lognormal(0,3)", "--rhs=1", "16 orders"),
    ("normal", "--rhs=exp(2*p1*x)", "--rhs: cutting p1"),
    ("normal", "--quantity=p1>9.5", "--quantity: cutting p1"),
    ("lognormal(0,1.8)", "--conductivity=p1/(1+p1)", "second moment of its inverse"),
    ("beta(0.5,2)", "--rhs=p1^-0.1", "at an end of p1"),
    ("beta(1000,1000)", "--rhs=1+1e16*(p1>0.8)", "at an end of p1"),
])
def test_refusals(htwave, distribution, option, cause):
    run = htwave("solve", "--dim=1", "--parameters=1", f"--distribution={distribution}", option, expect=2)
    assert cause in message(run) and not run.stdout


def test_python_takes_texts_and_the_distributions_of_a_result(three):
    laws = hw.load(three).function.distributions
    for given in laws, ["loguniform(0.1,10)", laws[1], "lognormal(0,0.5)"]:
        result = hw.solve(dim=1, parameters=3, distribution=given, conductivity="p1", rhs="p2*p3", quiet=True)
        assert result.function.distributions == laws
        assert result.function.mean([[0.5]]) == pytest.approx(MEAN / 8, rel=1e-3)
    assert hw.solve(dim=1, parameters=2, distribution=laws[1], quiet=True).function.distributions == (laws[1],) * 2

"""The bounds of `htwave evolve`, against closed forms."""

from math import exp, expm1, pi

import htwave as hw
import numpy as np
import pytest

from runs import survival


def holds(interval, exact, width):
    lower, upper = interval["lower"], interval["upper"]
    return lower <= exact <= upper and upper - lower <= width * abs(exact)


@pytest.mark.parametrize("options, exact, capacity", [
    # Decay by 43 orders, with a conductivity that keeps the run from going by lines.
    ("--initial=sin(pi*x1) --conductivity=1+1e-3*t --until=10",
     lambda x, t: np.sin(pi * x) * exp(-pi**2 * (t + t * t / 2e3)), None),
    ("--initial=sin(pi*x1) --reaction=-15 --convection=0.5 --norm-weight=1 --until=1"
     " --rhs=0.5*pi*cos(pi*x1)*exp((15-pi^2)*t)",
     lambda x, t: np.sin(pi * x) * exp((15 - pi**2) * t), None),
    ("--boundary=NN --rhs=t>0.5 --until=1 --times=0.75", lambda x, t: (t - 0.5) * np.ones_like(x), None),
    ("--capacity=1+x1 --dirichlet=sin(t)*x1 --rhs=cos(t)*x1*(1+x1) --until=2",
     lambda x, t: np.sin(t) * x, lambda x: 1 + x),
    # A ball, whose capacity vanishes at its centre.
    ("--boundary=ND --capacity=x1^2 --weight=x --initial=x1>0?sin(pi*x1)/(pi*x1):1 --until=0.5",
     lambda x, t: np.sinc(x) * exp(-pi**2 * t), np.square),
    # A face that is heated at once, half way.
    ("--boundary=DN --dirichlet=t>0.5 --until=0.6",
     lambda x, t: 1 - sum(2 / k * np.sin(k * x) * exp(-k * k * (t - 0.5)) for k in pi * np.arange(0.5, 20)), None),
    ("--boundary=DN --dirichlet=10*t>3 --until=0.4",
     lambda x, t: 1 - sum(2 / k * np.sin(k * x) * exp(-k * k * (t - 0.3)) for k in pi * np.arange(0.5, 20)), None),
    # A ball that is quenched.
    ("--boundary=ND --capacity=x1^2 --weight=x --initial=1 --until=0.1",
     lambda x, t: sum(-2 * (-1)**k * np.sinc(k * x) * exp(-(k * pi)**2 * t) for k in range(1, 20)), np.square),
    # Data that decay by 13 orders.
    ("--initial=1 --reaction=30 --dirichlet=exp(-30*t) --until=1", lambda x, t: exp(-30 * t) * np.ones_like(x), None),
    # Data that grow by 5 orders, at about the rate of the errors.
    ("--initial=1 --potential=sin(3*x)-22 --dirichlet=exp(12*t) --rhs=(sin(3*x1)-10)*exp(12*t) --until=1",
     lambda x, t: exp(12 * t) * np.ones_like(x), None),
    # A load that cancels, beside a tiny solution.
    ("--initial=1e-30*sin(pi*x1) --rhs=(prod(2*x)-2^d*prod(x))*t --until=0.1",
     lambda x, t: 1e-30 * np.sin(pi * x) * exp(-pi**2 * t), None),
])
def test_the_true_error_on_a_line(htwave, tmp_path, options, exact, capacity):
    summary = htwave.evolve("--dim=1", "--tol=1e-5", *options.split())
    x, weights = np.polynomial.legendre.leggauss(300)
    x = (x + 1) / 2
    weights = weights * (capacity or np.ones_like)(x)
    for entry in summary["times"]:
        u, v = exact(x, entry["time"]), hw.load(tmp_path / "u.h5").at(entry["time"]).function(x[:, None])
        assert np.sqrt(weights @ (u - v) ** 2 / (weights @ u**2)) <= entry["error_upper"] <= 1e-5


@pytest.mark.parametrize("dim, drift, tol", [(40, 0, 1e-5), (2, 1, 1e-3), (1, 3, 1e-6)])
def test_a_start_that_misses_the_faces(htwave, dim, drift, tol):
    summary = htwave.evolve(f"--dim={dim}", f"--convection={-drift}", "--initial=1", "--until=0.05", "--quantity=1",
                            f"--tol={tol}")
    assert holds(summary["quantities"][0], survival(0.05, 1, drift) ** dim, tol) and summary["proven"]


@pytest.mark.parametrize("option, exact", [
    ("--conductivity=1+50*t", survival(0.02 + 25 * 0.02**2, 1, 0)),
    ("--conductivity=1+(t>0.01)", survival(0.03, 1, 0)),
    ("--reaction=2000*t", survival(0.02, 1, 0) * exp(-1000 * 0.02**2)),
])
def test_a_layer_is_smoothed_by_coefficients_that_vary_in_time(htwave, option, exact):
    """Without smoothing it takes 80 slabs."""
    summary = htwave.evolve("--dim=1", "--initial=1", "--until=0.02", "--quantity=1", "--tol=1e-3", option)
    assert holds(summary["quantities"][0], exact, 1e-3) and summary["iterations"] <= 45


@pytest.mark.parametrize("start", [0, 1e-30])
def test_a_cold_start_beside_a_hot_face_is_measured_against_the_face(htwave, start):
    """Against the start or the lifting's image, the grids become far too fine or the first slabs far too poor."""
    summary = htwave.evolve("--dim=1", "--dirichlet=1", f"--initial={start}", "--until=0.02", "--quantity=1",
                            "--tol=1e-4")
    assert holds(summary["quantities"][0], 1 - survival(0.02, 1, 0), 1e-4) and summary["iterations"] <= 60


def test_a_product_capacity_that_vanishes_between_free_faces(htwave):
    summary = htwave.evolve("--dim=2", "--boundary=NN", "--capacity=x1*(1+x2)", "--rhs=x1*(1+x2)", "--initial=1",
                            "--until=0.5", "--quantity=1", "--tol=0.01")
    assert holds(summary["quantities"][0], 1.5, 0.01)


def test_a_potential_that_is_only_rounding_between_free_faces(htwave):
    summary = htwave.evolve("--dim=1", "--box=0:1000", "--boundary=NN", "--diffusion=0.5", "--conductivity=1+x1/1000",
                            "--convection=0.007*(2*(x1/1000)-1)", "--reaction=-6.07e-05", "--initial=1", "--until=7e4",
                            "--quantity=1", "--tol=0.1")
    assert holds(summary["quantities"][0], 1000 * exp(6.07e-05 * 7e4), 0.1)


def test_a_start_where_the_capacity_is_tiny_is_kept(htwave):
    summary = htwave.evolve("--dim=1", "--boundary=NN", "--capacity=x^8.5", "--initial=x<0.1", "--rhs=1e-12",
                            "--until=1", "--quantity=x^8.5", expect=3)
    assert holds(summary["quantities"][0], 0.1**9.5 / 9.5 + 1e-12, np.inf)


def test_data_that_cancel_on_a_short_slab_have_no_jump(htwave):
    summary = htwave.evolve("--dim=1", "--boundary=ND", "--initial=x1", "--dirichlet=1-exp(-4*t)", "--until=0.25",
                            "--tol=1e-6")
    assert summary["error_upper"] <= 1e-6


def test_layers_beside_a_coordinate_without_one(htwave):
    summary = htwave.evolve("--dim=4", "--boundary=PP,DD,DD,DD", "--convection=0.2,0,0,0", "--initial=1",
                            "--until=0.06", "--quantity=1", "--tol=0.01")
    assert holds(summary["quantities"][0], survival(0.06, 1, 0) ** 3, 0.01)


def test_a_steep_wall_takes_few_slabs(htwave):
    summary = htwave.evolve("--dim=1", "--potential=0.25/x^4", "--initial=1", "--rhs=1", "--until=0.005", "--tol=0.02",
                            "--max-iterations=60")
    assert summary["error_upper"] <= 0.02


def test_sedimentation_keeps_its_mass(htwave):
    summary = htwave.evolve("--dim=1", "--boundary=NN", "--diffusion=0.1", "--drift=-1", "--initial=1", "--until=20",
                            "--quantity=1", "--quantity=x1")
    assert holds(summary["quantities"][0], 1, 1e-3) and holds(summary["quantities"][1], 0.1 - 1 / expm1(10), 1e-3)


def test_a_random_conductivity(htwave):
    """The integral is 2 / pi times exp(-a (1 + p / 2))."""
    a = 0.1 * pi**2
    found = htwave.evolve("--dim=1", "--parameters=1", "--conductivity=1+p1/2", "--initial=sin(pi*x1)", "--until=0.1",
                          "--quantity=1")["quantities"][0]
    mean, square = (exp(-n * a) * np.sinh(n * a / 2) / (n * a / 2) * (2 / pi) ** n for n in (1, 2))
    assert holds(found, mean, 1e-3) and holds(found["standard_deviation"], np.sqrt(square - mean**2), 1e-2)


def test_the_polymer_in_shear(htwave, source_dir):
    summary = htwave.evolve(source_dir / "drivers/problems/polymer-in-shear.ini", "--tol=0.05", np=2)
    for entry in summary["times"]:
        t = entry["time"]
        assert holds(entry["quantities"][0], -0.5 * expm1(-t), 0.05)
        assert holds(entry["quantities"][1], 0.5 * (1 - (1 + t) * exp(-t)), 0.05)


def test_the_double_barrier_without_correlation(htwave, source_dir):
    summary = htwave.evolve(source_dir / "drivers/problems/double-barrier.ini", "--define=correlation=0")
    lower, length = np.log(80), np.log(130 / 80)

    def value(payoff):
        def near_the_spot(y):
            return 50 * length * np.clip(0.5 + (0.01 - abs(lower + length * y - np.log(100))) * 500, 0, 1)

        return survival(0.5, 0.02 / length**2, 0.01 / length, lambda y: payoff(np.exp(lower + length * y)),
                        near_the_spot)

    exact = exp(-0.015) * value(lambda price: np.maximum(price - 100, 0)) * value(np.ones_like)
    assert holds(summary["quantities"][0], exact, 1e-2)


def test_growth_that_swamps_the_solution_is_named_early(htwave):
    run = htwave("evolve", "--dim=1", "--reaction=-100", "--initial=sin(6*pi*x1)", "--until=0.5", expect=3)
    warnings = [line for line in run.stderr.splitlines() if line.startswith("htwave")]
    assert "factor 1e19.6" in warnings[0] and "out of reach" in warnings[-1]

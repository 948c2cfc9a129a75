"""`solve` with convection and drift, against closed forms."""

import json
from math import e, exp, expm1, pi, sqrt

import htwave as hw
import numpy as np
import pytest

from runs import message, survival


def holds(interval, exact, width):
    lower, upper = interval["lower"], interval["upper"]
    return lower <= exact <= upper and upper - lower <= width * abs(exact)


@pytest.mark.parametrize("k, rate", [(0.005, 0), (0.005, -3), (2, 2)])
def test_a_layer_in_the_norm_of_any_weight(htwave, tmp_path, k, rate):
    """-k u'' + u' = 1. For rho = exp(2 r x), the squared norm is the integral of k z'^2 - (k r^2 + r) z^2."""
    tol = 1e-4
    summary = htwave.solve("--dim=1", f"--diffusion={k}", "--convection=1", f"--norm-weight=exp({2 * rate}*x1)",
                           f"--tol={tol}", "--quantity=1", name="u")
    x = 1 - np.linspace(1, 0, 100001) ** 2
    exact = x - np.exp((x - 1) / k) * np.expm1(-x / k) / expm1(-1 / k)

    def energy(w):
        z, steps = np.exp(rate * x) * w, np.diff(x)
        return np.sum(k * np.diff(z) ** 2 / steps - (k * rate**2 + rate) * steps * ((z[1:] + z[:-1]) / 2) ** 2)

    error = sqrt(energy(hw.load(tmp_path / "u.h5").function(x[:, None]) - exact) / energy(exact))
    assert summary["error_lower"] <= error <= summary["error_upper"] <= tol and summary["proven"]
    assert holds(summary["energy"], energy(exact), 5 * tol)
    assert holds(summary["quantities"][0], 0.5 - k + 1 / expm1(1 / k), 100 * tol**2)


def test_the_exit_time_with_a_drift(htwave, source_dir):
    times = np.exp(np.arange(-18, 3, 0.2))
    exact = 0.2 * (times @ np.array([survival(t, 0.08, 1) for t in times]) ** 8 + times[0] / expm1(0.2))
    summary = htwave.solve(source_dir / "drivers/problems/exit-time-with-drift.ini", np=2)
    assert holds(summary["quantities"][0], exact, 1e-5)


def test_a_confining_drift_gets_a_weight(htwave):
    """One Euler step of length 1 moves the second moment from 1/4 to (1/4 + 1) / 3."""
    summary = htwave.solve("--dim=12", "--box=-7:7", "--diffusion=0.5", "--reaction=1", "--drift=-x", "--tol=1e-2",
                           "--rhs=prod(exp(-2*x^2)/sqrt(pi/2))", "--quantity=x3^2")
    assert summary["norm_weight"] != "1" and summary["proven"]
    assert holds(summary["quantities"][0], 1.25 / 3, 1e-2)


@pytest.mark.parametrize("options, exact", [
    # No flux leaves, though the drift presses on a face.
    ("--boundary=NN --drift=-2 --reaction=3 --rhs=x1", 1 / 6),
    # u = exp(x)
    (f"--convection=1 --rhs=0 --dirichlet=1+{e - 1}*x1", e - 1),
    # A drift that jumps. On the first half u' = u + 1/2 - x, so u = x + (1 - exp(x)) / 2.
    ("--drift=x1<0.5?1:-1", 1.75 - exp(0.5)),
    # The mean of the periodic flow's solution is that of the load over the reaction.
    ("--boundary=PP --convection=5 --reaction=2 --rhs=exp(sin(2*pi*x1))", np.i0(1) / 2),
])
def test_faces_and_jumps(htwave, options, exact):
    assert holds(htwave.solve("--dim=1", *options.split(), "--tol=1e-4", "--quantity=1")["quantities"][0], exact, 1e-4)


def test_a_flow_without_divergence_needs_no_weight(htwave):
    summary = htwave.solve("--dim=2", "--diffusion=0.02", "--tol=1e-2",
                           "--convection=sin(pi*x1)*cos(pi*x2),-cos(pi*x1)*sin(pi*x2)", "--quantity=1")
    assert summary["norm_weight"] == "1" and summary["proven"]
    # The energy is f(u), which for f = 1 is the quantity.
    assert summary["energy"]["lower"] <= summary["quantities"][0]["lower"] <= summary["energy"]["upper"]


@pytest.mark.parametrize("options", ["--boundary=NN --drift=1", f"--convection=1 --reaction={-pi**2 - 0.3}"])
def test_an_operator_that_is_not_coercive_is_refused(htwave, options):
    assert "cannot be shown coercive" in message(htwave("solve", "--dim=1", *options.split(), expect=2))


def test_a_jump_is_found_where_the_derivative_is_bounded(htwave):
    """The drift is 10 up to 1/2 and -10 beyond. Under the weight 1, the rate is s^2 for s coth(s / 2) = 5."""
    summary = htwave.evolve("--dim=1", "--drift=-10*max(-1,min(1,1/(x-0.5)))", "--norm-weight=1", "--initial=sin(pi*x)",
                            "--until=0.02", "--tol=0.1")
    assert summary["growth_rate"] >= 24.2
    assert "must be continuous" in message(htwave("solve", "--dim=1", "--convection=1",
                                                  "--norm-weight=2+max(-1,min(1,1/(x-0.5)))", expect=2))


@pytest.mark.parametrize("options, exact, loss", [
    # The spring h + b.n / 2 is 0.
    ("--boundary=RD --robin=2 --convection=4", -pi**2 / 4, 0.01),
    # The spring -2 gives s^2 for s coth(s) = 2.
    ("--boundary=ND --convection=4", 3.6672, 1.3),
    # The mass 10 in the middle gives -s^2 for s cot(s / 2) = -5.
    ("--drift=3*x>1.5?10:-10", -22.67, 3),
    # The slope gives the potential -2 and the seam the mass 2, so that it is 2 - s^2 for s tan(s / 2) = 1.
    ("--boundary=PP --convection=4*x", 0.2929, 0.3),
    # -z'' = lambda x z has the lowest eigenvalue (3 j / 2)^2 = 7.8373, for the first zero j of J_(-1/3).
    ("--boundary=ND --capacity=x1 --interaction=-30*x1", 22.162, 1),
])
def test_the_rate_of_growth_is_true_and_close(htwave, options, exact, loss):
    summary = htwave.evolve("--dim=1", *options.split(), "--norm-weight=1", "--initial=1-x", "--until=0.2", "--tol=0.5")
    assert summary["proven"] and exact <= summary["growth_rate"] <= exact + loss


@pytest.mark.parametrize("options", [
    "--dim=2 --boundary=DR --robin=1000 --reaction=-1 --convection=-8.79",
    "--dim=2 --boundary=ND --reaction=-2 --drift=8*(x1>=0.246),8*heaviside(x2-0.25)",
    # The reaction is above v^2 / (4 k), but the worst divergence and the worst inflow have different parameters.
    "--dim=1 --parameters=1 --box=-1:0 --boundary=DN --diffusion=0.5 --reaction=2.59 --drift=2*p1*(2*x+1)",
])
def test_inflow_and_jumps_do_not_hide_coercivity(htwave, options):
    assert htwave.solve(*options.split(), "--norm-weight=1", "--tol=0.1")["proven"]


KINK = ["--dim=1", "--convection=1", "--norm-weight=1+abs(3*x-1)"]  # 1/3 is no double


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 9e-8])
def test_a_weight_with_a_kink_between_two_doubles(htwave, tol):
    """At 9e-8, the iteration must leave room for what the weight adds."""
    summary = htwave.solve(*KINK, f"--tol={tol}")
    assert summary["status"] == "converged" and summary["error_upper"] <= tol
    htwave("verify", "u.h5")


def test_a_kink_of_the_weight_on_a_cell_of_two_doubles(htwave):
    """The fit of the conductivity has a break next to the kink."""
    share = "((x1-(-1))/1.5899999999999999)"
    htwave.solve("--dim=2", "--box=-1:0.59,0:1.27", "--drift=(-4.8)*where(i==2,(2*(x/1.27)-1),0)", "--tol=0.99",
                 "--rhs=(-1)*(x1>0.1925)*(x2<0.635)", f"--norm-weight=1+min({share},0.5)",
                 f"--conductivity=1+2*(1/(1+{share}+3*(x2/1.27)))")
    htwave("verify", "u.h5")


def test_a_lowest_eigenvalue_that_is_dear_is_bounded_less_sharply(htwave):
    """A bound within 20% takes minutes."""
    summary = htwave.solve("--dim=4", "--boundary=NN,NN,ND,ND", "--diffusion=tridiag:2,-1", "--weight=1+sin(pi*x)",
                           "--conductivity=1+3.68*exp(-1.16*x4)", "--interaction=32.5*(x3>0.368)*(x4<=0.5)",
                           "--convection=-7.5*i/d", "--drift=75.7*i/d", "--reaction=1190", "--rhs=0", timeout=60)
    assert summary["status"] == "converged"


def test_what_the_weight_adds_decides_the_status(htwave, tmp_path):
    run = htwave("solve", *KINK, "--tol=5e-8", "--summary=u.json", expect=3)
    summary = json.loads((tmp_path / "u.json").read_text())
    assert summary["status"] == "rounding_floor" and 5e-8 < summary["error_upper"] < 2e-7
    assert "the root of --norm-weight adds" in run.stderr


def test_an_evolution_with_dirichlet_data_under_that_weight(htwave, tmp_path):
    """With u = 1 - exp(x / 2) w, w solves w_t = w'' - w / 4. Three of its modes are enough at t = 0.3."""
    summary = htwave.evolve(*KINK, "--dirichlet=1", "--until=0.3")
    x, k = np.linspace(0, 1, 2001), pi * np.arange(1, 4)[:, None]
    modes = 2 * k * (1 - np.cos(k) * exp(-0.5)) / (k**2 + 0.25) * np.exp(-0.3 * (k**2 + 0.25)) * np.sin(k * x)
    exact, weight = 1 - np.exp(x / 2) * modes.sum(axis=0), 1 + abs(3 * x - 1)
    error = hw.load(tmp_path / "u.h5").function(x[:, None]) - exact
    assert sqrt(weight @ error**2 / (weight @ exact**2)) <= summary["error_upper"] <= 1e-3

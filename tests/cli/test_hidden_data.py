"""Data whose features fall between samples: jumps, peaks, layers and cancellation. Each has its exact value."""

import math

import h5py
import numpy as np
import pytest

from runs import message

GALERKIN = ["--method", "galerkin"]


def assert_encloses(interval, exact, digits=1e-9):
    """`digits` is the relative accuracy of the reference."""
    assert interval["lower"] <= exact * (1 + digits) and exact * (1 - digits) <= interval["upper"]


def value_at(htwave, point):
    return float(htwave("eval", "u.h5", "--at", point).stdout.split()[-1])


def sine_moments(upper, modes):
    """The integrals of sqrt(2) sin(k pi x) from 0 to `upper`."""
    return math.sqrt(2) * (1 - np.cos(modes * np.pi * upper)) / (modes * np.pi)


def cube_energy(dim, first, second):
    """a(u, w) on the unit cube for the loads 1 on (0, first)^dim and on (0, second)^dim, from the heat kernel."""
    modes = np.arange(1, 20001)
    times = np.exp(np.arange(-28, 3, 0.2))
    heat = np.exp(-np.outer(times, (modes * np.pi) ** 2)) @ (sine_moments(first, modes) * sine_moments(second, modes))
    return 0.2 * times @ heat**dim


def test_the_heat_kernel_reference():
    assert cube_energy(2, 1, 0.297) == pytest.approx(1.7362139045e-3, rel=1e-8)
    assert cube_energy(3, 0.251, 0.251) == pytest.approx(3.85550355e-5, rel=1e-8)


@pytest.mark.parametrize("threshold", [0.297, 0.2501, 0.99997])
def test_quantity_on_a_corner_square(htwave, threshold):
    summary = htwave.solve("--dim", 2, "--quantity", f"x1<{threshold} && x2<{threshold}")
    assert_encloses(summary["quantities"][0], cube_energy(2, 1, threshold), 1e-8)
    assert summary["data_error"] == "enclosed"


@pytest.mark.parametrize("dim", [3, 6])
def test_load_on_a_corner_cube(htwave, dim):
    load = " && ".join(f"x{i + 1}<0.251" for i in range(dim))
    assert_encloses(htwave.solve("--dim", dim, "--rhs", load, *GALERKIN)["energy"], cube_energy(dim, .251, .251), 1e-8)


def test_a_small_ball_in_a_large_box(htwave):
    # The density is an eigenfunction with the eigenvalue k^2, and by the mean value formula its integral over a ball
    # is its value at the centre times 4 pi (sin k - k cos k) / k^3.
    k = math.sqrt(3) * math.pi / 32
    exact = math.sin(15 * math.pi / 32) ** 3 * 4 * math.pi * (math.sin(k) - k * math.cos(k)) / k**5
    summary = htwave.solve("--dim", 3, "--box", "0:32", *GALERKIN, "--tol", 0.1, "--rhs", "sum((x-15)^2)<1",
                           "--quantity", "prod(sin(pi*x/32))")
    assert exact == pytest.approx(142.371282)
    assert_encloses(summary["quantities"][0], exact)
    assert summary["quantities"][0]["upper"] < 1.3 * exact


def test_a_power_that_cancels_when_multiplied_out(htwave):
    summary = htwave.solve("--dim", 2, "--box", "100:101", "--rhs", "(x1-x2)^6", "--quantity", 1)
    assert_encloses(summary["quantities"][0], 3.85254144e-4, 2e-9)


def test_a_narrow_inverse_power(htwave):
    summary = htwave.solve("--dim", 1, *GALERKIN, "--tol", 1e-4, "--rhs", "1e-6/(1e-12+sum((x-0.37)^2))")
    assert_encloses(summary["energy"], 2.30052106, 3e-9)


@pytest.mark.parametrize("width", [1e-4, 1e-7, 1e-10])
def test_a_peak_of_any_width(htwave, width):
    # A point load at 0.3 on (-1, 1) has the energy 1.3 * 0.7 / 2. Spreading it loses half the mean distance.
    summary = htwave.solve("--dim", 1, "--box", "-1:1", "--rhs", f"exp(-((x-0.3)/{width})^2)/({width}*sqrt(pi))")
    assert_encloses(summary["energy"], 0.455 - width / math.sqrt(2 * math.pi))
    assert value_at(htwave, "0.3") == pytest.approx(0.455, abs=2e-3)


def test_a_thin_layer_in_the_load(htwave):
    # With g = 0.37 * 0.63, the constant gives 1/12, the layer of mass 1 gives g, and their cross terms g as well.
    summary = htwave.solve("--dim", 1, *GALERKIN, "--tol", 1e-6, "--rhs", "1+1e5*(abs(x-0.37)<5e-6)")
    assert_encloses(summary["energy"], 1 / 12 + 2 * 0.37 * 0.63 - 1e-5 / 6, 1e-10)
    htwave("verify", "u.h5")


def test_a_thin_layer_in_the_potential(htwave):
    # A spring of stiffness 1 at 0.37 lowers the energy by u(0.37)^2 / (1 + g), where u(0.37) = g / 2.
    g = 0.37 * 0.63
    summary = htwave.solve("--dim", 1, *GALERKIN, "--tol", 1e-2, "--potential", "1e5*(abs(x-0.37)<5e-6)")
    assert_encloses(summary["energy"], 1 / 12 - g**2 / 4 / (1 + g), 1e-6)


def test_a_thin_layer_in_the_weight(htwave):
    # The flux is c - x, and the energy the integral of its square over w^2, with c such that u(1) = 0.
    def moment(power):
        return 1 / (power + 1) + (1e4 - 1) * (0.37005 ** (power + 1) - 0.36995 ** (power + 1)) / (power + 1)

    summary = htwave.solve("--dim", 1, *GALERKIN, "--tol", 0.05, "--weight", "abs(x-0.37)<5e-5 ? 0.01 : 1")
    assert_encloses(summary["energy"], moment(2) - moment(1) ** 2 / moment(0))


def test_a_disc(htwave):
    summary = htwave.solve("--dim", 2, "--box", "-1:1", "--rhs", "x1^2+x2^2<0.25", "--tol", 1e-2)
    assert summary["data_error"] == "enclosed"
    assert value_at(htwave, "0,0") == pytest.approx(0.15861, rel=5e-3)


def test_a_cusp(htwave):
    summary = htwave.solve("--dim", 3, "--box", "-10:10", "--rhs", "4*exp(-2*sqrt(sum(x^2)))", *GALERKIN)
    assert summary["data_error"] == "enclosed"
    assert value_at(htwave, "0,0,0") == pytest.approx(0.91262, rel=1e-2)


def test_a_singularity_is_called_estimated(htwave, tmp_path):
    # u = 4 (x - x^1.5) / 3
    summary = htwave.solve("--dim", 1, *GALERKIN, "--rhs", "1/sqrt(x)")
    assert_encloses(summary["energy"], 2 / 9)
    assert summary["data_error"] == "estimated"
    with h5py.File(tmp_path / "u.h5") as file:
        assert file["certificate"].attrs["data_error"] == "estimated"


def test_only_a_true_zero_counts_as_zero(htwave):
    assert htwave.solve("--dim", 2, "--rhs", "x1*x2-x2*x1")["error_upper"] == 0
    assert htwave.solve("--dim", 2, "--rhs", "(x1>2)*x2")["error_upper"] == 0
    assert htwave.solve("--dim", 2, "--rhs", "1e-200")["integral"] == pytest.approx(3.5144e-202, rel=1e-3)


def test_a_stall_names_its_cause(htwave):
    run = htwave("solve", "--dim", 1, *GALERKIN, "--tol", 1e-9, "--rhs", "1+1e14*(abs(x-0.37)<5e-15)", expect=3)
    assert "--rhs cannot be resolved better, and adds" in message(run)

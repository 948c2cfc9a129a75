"""htwave.evolve, its stored times and their plots."""

from math import exp, pi

import htwave as hw
import numpy as np
import pytest
from htwave import plot
from matplotlib.figure import Figure

TOL = 1e-4


@pytest.fixture(scope="module")
def heat():
    """u = sin(pi x1) sin(pi x2) exp(-2 pi^2 t)."""
    return hw.evolve(dim=2, initial="prod(sin(pi*x))", until=0.3, times=[0.1, 0.2], quantity=["1", "x1"], tol=TOL,
                     quiet=True)


def test_each_time_is_a_result(heat, tmp_path):
    assert heat.times == [0.1, 0.2, 0.3] and heat.proven and heat.norm_weight == "1"
    assert -2 * pi**2 <= heat.growth_rate < 0
    for time in heat.times:
        now, size = heat.at(time), exp(-2 * pi**2 * time)
        assert now.times == [time] and now.error_estimate <= now.error_upper <= heat.error_upper <= TOL
        assert now.quantities["x1"].lower <= size * 2 / pi**2 <= now.quantities["x1"].upper
        # The integral of the error is at most its L2 norm, and that of u is size / 2.
        assert abs(float(now.integral) - size * 4 / pi**2) <= now.error_upper * size / 2
        assert now.function(0.5) == pytest.approx(size, rel=10 * TOL)
    assert heat.at(3 * 0.1).quantities == heat.quantities and heat.at(0.3).function is heat.function
    heat.write(tmp_path / "u.h5")
    assert hw.load(tmp_path / "u.h5").at(0.1).quantities == heat.at(0.1).quantities


def test_what_a_time_cannot_do_is_refused(heat, tmp_path):
    with pytest.raises(ValueError, match=r"0.15 is not among the stored times, which are \[0.1, 0.2, 0.3\]"):
        heat.at(0.15)
    with pytest.raises(ValueError, match="whole result"):
        heat.at(0.1).write(tmp_path / "u.h5")
    with pytest.raises(ValueError, match="checkpoint cannot be used for an evolution with callables"):
        hw.evolve(dim=1, initial=np.sin, until=1, checkpoint=tmp_path / "c.h5")


def test_a_stored_time_is_an_initial_value_and_a_load(heat):
    again = hw.evolve(dim=2, initial_file=heat.at(0.1), until=0.1, tol=TOL, quiet=True)
    assert float(again.integral) == pytest.approx(float(heat.at(0.2).integral), rel=5 * TOL)
    steady = hw.solve(dim=2, rhs=0, rhs_file=heat.at(0.1), tol=TOL, quiet=True)
    assert float(steady.integral) == pytest.approx(float(heat.at(0.1).integral) / (2 * pi**2), rel=5 * TOL)
    with pytest.raises(ValueError, match="not one of an evolution"):
        steady.at(0.1)


def test_plots_show_the_times(heat):
    axes = plot.quantities(heat, ["x1"], axes=Figure().add_subplot())
    bars = axes.containers[0].lines[2][0].get_segments()
    assert np.array(bars) == pytest.approx(np.array(
        [[[time, float(end)] for end in heat.at(time).quantities["x1"]] for time in heat.times]), rel=1e-14)
    with pytest.raises(ValueError, match="must be among"):
        plot.quantities(heat, ["x2"])
    line = plot.slice(heat, [0], time=0.1, axes=Figure().add_subplot()).lines[0]
    assert line.get_ydata().max() == pytest.approx(exp(-0.2 * pi**2), rel=10 * TOL)
    titles = [axes.get_title() for axes in plot.overview(heat, time=0.2).axes]
    assert {"Errors over time", "Quantities with their intervals", "Slice through the centre at t = 0.2"} <= set(titles)

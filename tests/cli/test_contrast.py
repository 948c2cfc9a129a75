"""Coefficients of a high contrast."""

import pytest

BLOCK = "(x>0.2 && x<0.5 && y>0.3 && y<0.8)"


# The energies are those of hp finite elements, to a relative 1e-6. A rigid block has 3.1999501e-2, and the excess over
# that falls like the inverse of the height.
@pytest.mark.parametrize("height, energy", [("1e3", 3.2006042e-2), ("1e6", 3.1999508e-2)])
def test_a_stiff_block_takes_few_sweeps(htwave, height, energy):
    summary = htwave.solve("--dim", 2, "--conductivity", f"{BLOCK} ? {height} : 1", "--tol", 3e-3)
    assert summary["error_upper"] <= 3e-3
    assert summary["energy"]["lower"] <= energy * (1 + 1e-6) and energy * (1 - 1e-6) <= summary["energy"]["upper"]
    assert summary["iterations"] <= 15
    htwave("verify", "u.h5")


@pytest.mark.parametrize("options", [
    ["--conductivity", "1+1e5*x*y"],
    ["--interaction", "1e6*(x>0.5)*(y>0.5)"],
    ["--conductivity", "1+300*(x<0.5)*(1+y)"],  # a jump in one coordinate alone
    ["--conductivity", "1-0.997*(x>0.3)*(x<0.7)*(y>0.3)*(y<0.7)"],  # a soft inclusion
    ["--conductivity", "(3*x<1 && 3*y<1) ? 1e3 : 1"],  # jumps between doubles
    ["--conductivity", "where(max(abs(x-0.5),abs(y-0.5))<0.2, 1e3, 1)"],
])
def test_converges_and_is_verified_by_both_routes(htwave, options):
    summary = htwave.solve("--dim", 2, *options, "--tol", 3e-3)
    assert summary["error_upper"] <= 3e-3
    assert summary["iterations"] <= 30
    htwave("verify", "u.h5")


def test_a_jump_between_doubles_leaves_the_eigenvalues_those_of_one_at_a_double(htwave):
    def intervals(condition):
        run = htwave("eigen", "--dim", 2, "--conductivity", f"{condition} ? 0.25 : 1", "--tol", 1e-3)
        (line,) = [line for line in run.stdout.splitlines() if line.startswith("eigenvalue 1")]
        return [float(end) for end in line[line.index("[") + 1:line.index("]")].split(",")]

    between, exact = intervals("(3*x<1 && 3*y<1)"), intervals("(x<1/3 && y<1/3)")
    assert between[0] <= exact[1] and exact[0] <= between[1]

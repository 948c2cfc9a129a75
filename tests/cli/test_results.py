"""What users read off real solves: point values, quantities and htwave info, against exact values."""

import re
import shutil

import h5py
import numpy as np
import pytest
from stored_functions import write_parabolas

# -Laplace u = 1 on the unit cube, from the heat kernel's sine series: the integral of u, and u at the centre.
POISSON = {1: (1 / 12, 1 / 8),
           2: (3.514425373878843e-2, 7.367135328151382e-2),
           3: (2.016850031878532e-2, 5.621282982943536e-2),
           4: (1.323947649012139e-2, 4.727217312739487e-2)}


def exact_quantities(dim):
    """A product of sines is an eigenfunction, and u is symmetric about the centre."""
    integral = POISSON[dim][0]
    return {"1": integral, "prod(sin(pi*x))": (2 / np.pi)**dim / (dim * np.pi**2), "-3*x1": -1.5 * integral,
            "(x2<0.5)": integral / 2, "x1-x2": 0}


def solve_with_quantities(htwave, *arguments, **options):
    return htwave.solve("--dim", 3, *arguments, *(f"--quantity={text}" for text in exact_quantities(3)), **options)


@pytest.mark.parametrize("dim", POISSON)
def test_centre_values(htwave, dim):
    summary = htwave.solve("--dim", dim, "--method", "galerkin", "--tol", 1e-6)
    value, *gradient = map(float, htwave("eval", "u.h5", "--at", 0.5, "--gradient").stdout.split())
    assert value == pytest.approx(POISSON[dim][1], rel=1e-4)
    assert gradient == pytest.approx([0] * dim, abs=1e-4)
    htwave("export", "u.h5", "--marginal", dim, "--grid", 20001, "--output", "u.csv")
    marginal = np.loadtxt(htwave.folder / "u.csv", delimiter=",", skiprows=1)[:, 1]
    assert marginal.sum() / 20000 == pytest.approx(summary["integral"], rel=1e-7)


@pytest.mark.parametrize("method, tolerance, processes", [("richardson", 1e-2, 2), ("galerkin", 1e-4, None)])
def test_intervals_contain_exact_values_and_are_second_order(htwave, method, tolerance, processes):
    summary = solve_with_quantities(htwave, "--method", method, "--tol", tolerance, np=processes)
    energy = POISSON[3][0]
    assert summary["energy"]["lower"] <= energy <= summary["energy"]["upper"]
    assert [quantity["expression"] for quantity in summary["quantities"]] == list(exact_quantities(3))
    for quantity, exact in zip(summary["quantities"], exact_quantities(3).values()):
        assert quantity["lower"] <= exact <= quantity["upper"], quantity
        # No density exceeds 3 in size, so no adjoint solution has more than 3 times the norm of u.
        assert quantity["upper"] - quantity["lower"] <= 2 * 3 * energy * tolerance**2, quantity


@pytest.fixture(scope="module")
def solved(module_htwave):
    return solve_with_quantities(module_htwave, "--method", "galerkin", "--tol", 1e-2, "--reaction", 2.5)


def info(htwave, file="u.h5"):
    return dict(re.findall(r"^  (\S.*?)  +(.*)$", htwave("info", file).stdout, re.MULTILINE))


def test_info_agrees_with_the_summary_and_rounds_outwards(module_htwave, solved):
    shown = info(module_htwave)
    assert (shown["dimension"], shown["reaction"], shown["status"]) == ("3", "2.5", "converged")
    assert int(shown["largest rank"]) == solved["max_rank"]
    assert float(shown["integral of v"]) == pytest.approx(solved["integral"], rel=1e-13)
    intervals = {"error": {"lower": solved["error_lower"], "upper": solved["error_upper"]},
                 "energy f(u)": solved["energy"], **{entry["expression"]: entry for entry in solved["quantities"]}}
    for label, interval in intervals.items():
        lower, upper = map(float, re.match(r"\[(\S+), (\S+)\]", shown[label]).groups())
        assert lower <= interval["lower"] and interval["upper"] <= upper
        assert [lower, upper] == pytest.approx([interval["lower"], interval["upper"]], rel=1e-2)


def test_info_prints_no_control_characters(htwave, module_htwave, solved):
    with h5py.File(shutil.copy(module_htwave.folder / "u.h5", htwave.folder), "r+") as file:
        file["problem"].attrs["rhs"] = "1\n+\x1b[2J"
    assert info(htwave)["rhs"] == "1 + [2J"


def test_info_says_when_a_function_has_no_certificate(htwave):
    write_parabolas(htwave.folder / "u.h5", 2, lambda n: 1)
    assert "no certificate" in htwave("info", "u.h5").stdout


def test_a_flipped_bit_in_the_function_gives_exit_4(htwave, module_htwave, solved):
    contents = bytearray((module_htwave.folder / "u.h5").read_bytes())
    with h5py.File(module_htwave.folder / "u.h5") as file:
        contents[contents.index(file["solution/node/0/transfer"][()].tobytes())] ^= 1
    (htwave.folder / "u.h5").write_bytes(contents)
    for arguments in ["info"], ["eval", "--at", 0.5]:
        assert "transfer" in htwave(*arguments, "u.h5", expect=4).stderr


def test_a_flipped_bit_in_a_large_tree_gives_exit_4_too(htwave):
    htwave.solve("--dim=20", "--method=galerkin", "--tol=1e-2")
    contents = bytearray((htwave.folder / "u.h5").read_bytes())
    with h5py.File(htwave.folder / "u.h5") as file:
        contents[contents.index(file["solution/node/1/transfer"][()].tobytes())] ^= 1
    (htwave.folder / "u.h5").write_bytes(contents)
    assert "transfer" in htwave("eval", "--at", 0.5, "u.h5", expect=4).stderr

"""htwave eigen with many levels, several wells and holes, against levels that are known."""

import itertools
import json
import math
import signal

import h5py
import numpy as np
import pytest

from runs import message
from test_eigen import check, eigen

# Springs between the neighbours of a chain whose coordinates are shuffled.
SHUFFLED = [3, 1, 5, 2, 4]
SPRINGS = "+".join(f"0.3*(x{i}-x{j})^2" for i, j in zip(SHUFFLED, SHUFFLED[1:]))
MOLECULE = ["--dim=5", "--box=-8:8", "--potential=(1+i/3)*x^2", f"--interaction={SPRINGS}", "--count=9", "--tol=1e-4"]
HOLE = ["--dim=2", "--box=-20:20", "--diffusion=0.5", "--potential=x^2/2", "--interaction=(x1^2*x2-x2^3/3)/sqrt(80)"]


def oscillator_levels(stiffness, count):
    quanta = np.sqrt(np.linalg.eigvalsh(stiffness))
    return sorted(quanta @ (2 * np.array(numbers) + 1)
                  for numbers in itertools.product(range(8), repeat=len(quanta)))[:count]


def molecule_levels(count=9):
    stiffness = np.diag(1 + np.arange(1, 6) / 3)
    for i, j in zip(SHUFFLED, SHUFFLED[1:]):
        stiffness[np.ix_([i - 1, j - 1], [i - 1, j - 1])] += 0.3 * np.array([[1, -1], [-1, 1]])
    return oscillator_levels(stiffness, count)


def two_wells(dim, beta):
    """1 plus the generator for sum (x^2 - 1)^2 + chain (xi - xj)^2, whose lowest eigenvalues are 0 and next to 0."""
    text = ""
    for i in range(1, dim + 1):
        near = [j for j in (i - 1, i + 1) if 1 <= j <= dim]
        force = f"4*x{i}*(x{i}^2-1)" + "".join(f"+2*(x{i}-x{j})" for j in near)
        text += f"+{beta / 4}*({force})^2-6*x{i}^2+{2 - len(near)}"
    return [f"--dim={dim}", "--box=-2.5:2.5", f"--diffusion={1 / beta}", "--reaction=1", f"--interaction={text}"]


@pytest.mark.parametrize("dim, beta, count, tolerance", [(2, 20, 2, 1e-4), (4, 8, 1, 3e-2)])
def test_wells_that_only_the_coupled_potential_has(htwave, dim, beta, count, tolerance):
    check(eigen(htwave, *two_wells(dim, beta), f"--count={count}", f"--tol={tolerance}"), [1] * count, tolerance, 1e-9)


def test_the_ground_state_of_two_rotors(htwave):
    waves = np.arange(-12, 13)
    step, identity = np.eye(25, k=2), np.eye(25)
    half = np.kron(np.diag(waves**2 / 4) + 0.05 * step, identity) + np.kron(identity, np.diag(waves**2 / 4))
    half -= 1.5 * np.kron(step, step.T)
    found = eigen(htwave, "--dim=2", "--box=0:2*pi", "--boundary=PP", "--diffusion=0.5", "--tol=1e-2",
                  "--interaction=-3*cos(2*(x1-x2))+0.1*cos(2*x1)")
    check(found, np.linalg.eigvalsh(half + half.T)[:1], 1e-2)


def test_separate_states_are_ordered_stored_and_verified(htwave):
    found = eigen(htwave, *MOLECULE, np=2)
    check(found, molecule_levels(), 1e-4)
    assert all(np.abs(np.subtract(molecule_levels(12), level["value"])).min() <= level["radius"] for level in found)
    with h5py.File(htwave.folder / "u.h5") as file:
        assert (file["settings/order"][:] + 1).tolist() in (SHUFFLED, SHUFFLED[::-1])
        assert len(file["eigen/families"]) >= 9
    htwave("verify", "u.h5", np=3)
    # The first excited state is odd, and the ground state falls with the stiffness of each coordinate.
    odd = [float(htwave("eval", "u.h5", f"--at={x},0,0,0,0", "--state=2").stdout) for x in (-1, 1)]
    assert odd[0] == pytest.approx(-odd[1], rel=1e-2) and abs(odd[0]) > 0.01
    soft, stiff = (float(htwave("eval", "u.h5", f"--at={point}").stdout) for point in ("1,0,0,0,0", "0,0,0,0,1"))
    assert soft > stiff
    # As a load, it is converted to the order of the numbers: A u = v has the energy 1 / lambda.
    energy = htwave.solve(*MOLECULE[:4], "--rhs=0", "--rhs-file=u.h5", "--tree=linear", "--tol=1e-2",
                          name="v")["energy"]
    assert energy["lower"] <= (1 + 1e-5) / molecule_levels()[0] <= (1 + 2e-5) * energy["upper"]
    with h5py.File(htwave.folder / "u.h5", "r+") as file:
        file["eigen/radii"][3] /= 2
    assert "radius" in htwave("verify", "u.h5", "--route=certificate", expect=1).stdout


def test_overtones_of_a_soft_mode_that_no_product_resembles(htwave):
    # The springs are stiff, so the lowest levels all belong to the motion of the centre.
    stiffness = np.eye(4) + 8 * (4 * np.eye(4) - 1)
    found = eigen(htwave, "--dim=4", "--box=-6:6", "--potential=x^2", "--interaction=8*pairs((xi-xj)^2)", "--count=7",
                  "--tol=1e-2")
    check(found, oscillator_levels(stiffness, 7), 1e-2)


def test_a_killed_run_of_many_states_resumes_to_the_same_bits(htwave):
    options = [*MOLECULE[:-1], "--tol=1e-8"]
    whole = eigen(htwave, *options, name="whole")
    iterations = json.loads((htwave.folder / "whole.json").read_text())["iterations"]
    process = htwave.start("eigen", *options, "--checkpoint=c.h5", "--checkpoint-every=0")
    assert any(line.startswith("        2 ") for line in process.stdout)
    process.kill()
    process.wait()
    assert eigen(htwave, *options, "--checkpoint=c.h5", "--restart=auto", np=3) == whole
    summary = json.loads((htwave.folder / "u.json").read_text())
    assert summary["resumed_from"] > 0 and summary["iterations"] == iterations
    assert "--order" in message(htwave("eigen", *options, "--order=1,2,3,5,4", "--restart=c.h5", expect=2))


def test_a_stopped_run_of_many_states_has_its_newest_values(htwave):
    process = htwave.start("eigen", *MOLECULE[:-1], "--tol=1e-12", "--output=u.h5", "--summary=u.json")
    assert any(line.startswith("        2 ") for line in process.stdout)
    process.send_signal(signal.SIGUSR1)
    process.communicate(timeout=120)
    assert process.returncode == 3
    for level, exact in zip(json.loads((htwave.folder / "u.json").read_text())["eigenvalues"], molecule_levels()):
        assert exact <= level["upper"] <= (1 + 1e-3) * exact and level["value"] == pytest.approx(exact, rel=1e-3)
    htwave("verify", "u.h5")


def test_hundreds_of_levels_of_a_separable_operator(htwave):
    exact = sorted(math.pi**2 * (i * i + 2 * j * j + 3 * k * k)
                   for i, j, k in itertools.product(range(1, 15), repeat=3))
    found = eigen(htwave, "--dim=3", "--diffusion=diag:i", "--count=200", "--tol=1e-8")
    check(found, exact[:200], 1e-8, slack=1e-11)
    assert all(level["proven"] for level in found)
    assert float(htwave("eval", "u.h5", "--at=0.3", "--state=200").stdout) != 0


def test_a_hole_is_named_and_a_well_followed(htwave):
    run = htwave("eigen", *HOLE, "--tol=1e-2", "--summary=u.json")
    assert "lean on the walls" in run.stderr and "--well 0" in run.stderr
    assert json.loads((htwave.folder / "u.json").read_text())["eigenvalues"][0]["upper"] < -80
    found = eigen(htwave, *HOLE, "--well=0", "--count=3", "--tol=1e-5")
    check(found, [0.99859477260462, 1.99007676008, 1.99007676008], 1e-5, slack=1e-9)
    assert not any(level["proven"] for level in found)
    htwave("verify", "u.h5")


def test_another_well_may_pull_a_quotient_below_its_level(htwave):
    along = "(0.7820119068021795*x1-0.623263489721337*x2)"
    found = eigen(htwave, "--dim=2", "--box=-9:9", "--potential=x^2", f"--interaction=2.5*{along}^4-21*{along}^2+40",
                  "--well=1.6,-1.2", "--count=3", "--tol=1e-5", "--abs-tol=0.01")
    assert found[2]["lower"] <= 11.19336 <= found[2]["upper"]


def test_the_higher_well_of_a_separable_operator(htwave):
    found = eigen(htwave, "--dim=1", "--box=-16:16", "--potential=(abs(x)-8)^2+0.5*(x>0)", "--well=8", "--count=2")
    check(found, [1.5, 3.5], 1e-6)
    assert [level["assignment"][0]["quantum_numbers"] for level in found] == [[0], [1]]
    assert all(level["assignment"][0]["weight"] > 0.99 for level in found)


@pytest.mark.parametrize("potential, well, words", [
    ("x^2", "9", "outside the box"), ("x^2", "1,2,3", "3 coordinates"), ("(x^2-4)^2", "0", "no minimum"),
    ("x^2", "6", "downhill from it lies --well 0"), ("x", "1", "falls to a face"), ("0", "1", "flat")])
def test_a_well_at_no_minimum_is_refused(htwave, potential, well, words):
    run = htwave("eigen", "--dim=2", "--box=-8:8", f"--potential={potential}", f"--well={well}", expect=2)
    assert words in message(run)


def test_a_first_guess_shows_a_well_that_the_search_cannot_see(htwave):
    # No start falls into this well, since the product of its five factors is nearly zero unless all are near it.
    options = ["--dim=5", "--box=-8:8", "--potential=x^2", "--tol=0.1",
               "--interaction=-400*prod(exp(-2*(x-(i==2 ? 3 : i==5 ? -4 : 1-i))^2))"]
    (inside,) = eigen(htwave, *options, "--well=0,3,-2,-3,-4", name="well")
    (lowest,) = eigen(htwave, *options, "--first-guess=well.h5")
    assert inside["upper"] < -100 and lowest["lower"] <= inside["upper"] and inside["lower"] <= lowest["upper"]


def test_an_absolute_tolerance_ends_a_run_sooner(htwave):
    options = ["--dim=3", "--box=-8:8", "--potential=x^2+0.1*x^4", "--interaction=0.1*x1*x2*x3", "--reaction=-3.19"]
    (loose,), (tight,) = eigen(htwave, *options, "--abs-tol=1e-3"), eigen(htwave, *options, "--tol=1e-5")
    assert 1e-6 * abs(loose["value"]) < loose["upper"] - loose["lower"] <= 1e-3
    assert loose["lower"] <= tight["upper"] and tight["lower"] <= loose["upper"]


@pytest.mark.parametrize("options, words", [
    (["--count=1000", "--max-memory=150M"], "--count 1000 needs"), (["--abs-tol=-1"], "--abs-tol"),
    (["--order=1,2,2,4,5"], "--order must name"), (["--order=2,1"], "--order must name")])
def test_bad_options_get_one_message(htwave, options, words):
    assert words in message(htwave("eigen", *MOLECULE[:4], *options, expect=2))

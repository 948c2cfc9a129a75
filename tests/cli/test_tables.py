"""--table, against integrals that are known exactly and against formulas of the same functions."""

import numpy as np
import pytest

from runs import message


def encloses(interval, value):
    return interval["lower"] * (1 - 1e-12) <= value <= interval["upper"] * (1 + 1e-12)


def overlap(first, second):
    return first["lower"] <= second["upper"] and second["lower"] <= first["upper"]


def test_profile_is_stored_with_the_problem(htwave, tmp_path):
    """With u(0) = 0, a unit flux at the other end and no load, the energy is the integral of 1 / k."""
    x, k = np.array([0, 0.1, 0.37, 0.9, 1]), np.array([1, 3, 0.5, 2, 4])
    np.savetxt(tmp_path / "k.csv", np.c_[x, k], delimiter=",", header="x,k")
    problem = ["--dim=1", "--table=K=k.csv", "--conductivity=K(x1)", "--rhs=0", "--boundary=DN", "--neumann=1"]
    summary = htwave.solve(*problem, "--tol=1e-8", "--checkpoint=c.h5")
    assert encloses(summary["energy"], np.diff(x) @ (np.diff(np.log(k)) / np.diff(k)))
    assert summary["data_error"] == "enclosed"

    np.savetxt(tmp_path / "k.csv", np.c_[x, k + (x == 0.1)], delimiter=",")
    assert "--table" in message(htwave("solve", *problem, "--restart=c.h5", expect=None))
    (tmp_path / "k.csv").unlink()
    assert "5 values from 0.5 to 4, linear, on 0:1" in htwave("info", "u.h5").stdout
    assert "meets its stated bound" in htwave("verify", "u.h5").stdout


@pytest.mark.parametrize("kind, option, with_table, same", [
    ("cubic", "conductivity", "1+a(x,y)", "1+x^3*y+y^2"),
    ("cubic", "interaction", "exp(a(x,y))", "exp(x^3*y+y^2)"),
    ("cubic", "rhs", "a(y,x)*a(0.3,y)", "(y^3*x+x^2)*(0.027*y+y^2)"),
    ("constant", "conductivity", "exp(a(x,y)/2)", "exp((floor(3*x)+2*floor(2*y))/2)")])
def test_maps_equal_their_formulas(htwave, tmp_path, kind, option, with_table, same):
    x, y = np.linspace(0, 1, 4)[:, None], np.linspace(0, 1, 3)
    cells = np.arange(3, dtype=">i2")[:, None] + np.array([0, 2], dtype=">i2")
    np.save(tmp_path / "a.npy", np.asfortranarray(x**3 * y + y**2 if kind == "cubic" else cells))
    found = htwave.solve("--dim=2", f"--table=a={kind}:values:a.npy", f"--{option}={with_table}", "--tol=3e-3",
                         np=2 if kind == "constant" else None)
    assert found["data_error"] == "enclosed"
    assert overlap(found["energy"], htwave.solve("--dim=2", f"--{option}={same}", "--tol=3e-3")["energy"])


def test_tables_of_the_time_and_of_parameters(htwave, tmp_path):
    (tmp_path / "rate.txt").write_text("0 1\n0.3 4\n1 0\n")
    (tmp_path / "p.ini").write_text("dim = 1\nboundary = NN\ntable = rate=steps:rate.txt\ntable = q=none.txt\n")
    run = htwave.evolve("p.ini", "--table=q=rate.txt", "--rhs=rate(t)+q(t)", "--until=1", "--quantity=1", "--tol=1e-4")
    assert encloses(run["quantities"][0], (0.3 + 2.8) + (0.75 + 1.4))

    (tmp_path / "psi.txt").write_text(",0,1\n1,0.2,0.5\n2,0.1,-0.1\n")
    common = ["--dim=1", "--parameters=2", "--tol=1e-4"]
    found = htwave.solve(*common, "--table=psi=psi.txt", "--conductivity=1+series(p*psi(k,x1))",
                         "--rhs=psi(1.5+p1/2,0)")
    same = htwave.solve(*common, "--conductivity=1+p1*(0.2+0.3*x1)+p2*(0.1-0.2*x1)", "--rhs=0.15-0.05*p1")
    assert overlap(found["energy"], same["energy"])


@pytest.mark.parametrize("options, cause", [
    (["--table=k=constant:k.txt", "--conductivity=x^2+y^2<0.25 ? k(x,y) : 1"], "finite elements"),
    (["--table=k=k.txt", "--table=K=k.txt"], "defined twice"),
    (["--table=sin=k.txt"], "has a meaning already"),
    (["--table=k=cut.npy"], "cut short"),
    (["--table=k=k.txt", "--rhs=k(x,y)", "--summary=k.txt"], "--table")])
def test_refusals(htwave, tmp_path, options, cause):
    np.savetxt(tmp_path / "k.txt", 2 + np.eye(5))
    np.save(tmp_path / "cut.npy", np.eye(5))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "cut.npy").read_bytes()[:-3])
    assert cause in message(htwave("solve", "--dim=2", *options, expect=2))

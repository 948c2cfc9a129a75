"""The named constants of --define, from the command line to the stored problem."""

import pytest
from runs import message

NAMED = dict(diffusion="diag:k", rhs="f*x1", reaction="k/2", potential="k*x", weight="1+x/k", box="0:L",
             neumann="f/L", quantity="x2/L", tol="1/(10*L)")
WRITTEN_OUT = dict(diffusion="diag:4", rhs="3*x1", reaction="2", potential="4*x", weight="1+x/4", box="0:2",
                   neumann="1.5", quantity="x2/2", tol="0.05")


def options(values):
    return ["--dim=2", "--boundary=DN", "--method=galerkin", *(f"--{name}={text}" for name, text in values.items())]


def test_constants_stand_for_their_values_in_every_formula_and_are_stored(htwave):
    named = htwave.solve(*options(NAMED), "--define", "k=L^2", "--define", "L = d", "--define=f=3")
    plain = htwave.solve(*options(WRITTEN_OUT), name="plain")
    assert named["integral"] == plain["integral"]
    assert named["quantities"][0]["lower"] == plain["quantities"][0]["lower"]
    assert "k=L^2; L=d; f=3" in htwave("info", "u.h5").stdout
    assert "define" not in htwave("info", "plain.h5").stdout
    assert "meets its stated bound" in htwave("verify", "u.h5").stdout


def test_the_command_line_replaces_only_the_constants_that_it_names(htwave):
    (htwave.folder / "p.ini").write_text("dim = 1\ndefine = a = 1\ndefine = b = 2*a + c  # c is open\nrhs = b\n")
    assert htwave.solve("p.ini", "--define=A=5", "--define=c=2")["integral"] == pytest.approx(1, rel=1e-3)


def test_an_unused_constant_gets_one_warning(htwave):
    (htwave.folder / "p.ini").write_text("dim = 1\ndefine = a=1\ndefine = Spare=2\ndefine = q=3\nrhs = a\n")
    run = htwave("solve", "p.ini", "--quantity=q", "--quiet", np=2)
    assert message(run).endswith("warning: problem file 'p.ini', line 3: --define Spare: no formula uses this constant")


def test_a_restart_needs_the_same_values(htwave):
    problem = ["solve", "--dim=2", "--rhs=a*b", "--checkpoint=c.h5", "--restart=auto", "--tol=0.01"]
    htwave(*problem, "--define=a=1", "--define=b=2", "--max-iterations=1", expect=3)
    assert "--define" in message(htwave(*problem, "--define=a=1", "--define=b=3", expect=2))
    assert "resuming after iteration 1" in htwave(*problem, "--define=B=2*a", "--define=a=1.0").stdout

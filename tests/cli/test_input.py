"""Options and input files of `htwave solve`. Bad input gets one message and touches nothing."""

import json

import h5py
import pytest

BAD = [
    ("", "--dim is required"),
    ("--dim 0", "--dim: '0' is not a whole number from 1 to 4096"),
    ("--dim 2.5", "--dim: '2.5'"),
    ("--dim", "--dim"),
    ("--di 2", "unknown option '--di'"),
    ("--dim 2 -x", "unknown option '-x'"),
    ("--dim 2 --dim 3", "--dim is given twice"),
    ("--dim 2 --rhs --quiet", "--rhs needs a value"),
    ("one.ini two.ini", "unexpected argument 'two.ini'"),
    ("--dim 2 --tol nan", "--tol: unknown name 'nan'"),
    ("--dim 2 --tol 0,1", "decimal point"),
    ("--dim 2 --tol -1e-3", "--tol: '-1e-3'"),
    ("--dim 2 --method cg", "--method: 'cg' is not richardson or galerkin"),
    ("--dim 2 --max-memory 2X", "--max-memory: '2X'"),
    ("--dim 2 --max-walltime 2h", "--max-walltime: '2h'"),
    ("--dim 2 --max-walltime 1:60:00", "--max-walltime"),
    ("--dim 2 --threads 0", "--threads"),
    ("--dim 2 --method galerkin --preset paper", "--preset has no effect"),
    ("--dim 2 --restart auto", "--restart auto needs --checkpoint"),
    ("--dim 2 --checkpoint-every 5", "--checkpoint-every has no effect"),
    ("--dim 2 --rhs-file-scale 2", "--rhs-file-scale has no effect"),
    ("--dim 2 --neumann 1", "--neumann: it has no effect"),
    ("--dim 2 --history ./htwave.h5", "--output and --history name the same file"),
    ("--dim 2 --diffusion file:skew.txt --history skew.txt", "--history and --diffusion"),
    ("--dim 2 --first-guess u.json", "--summary and --first-guess name the same file"),
    ("--dim 2 --rhs-file htwave.h5 --checkpoint htwave.h5 --output v.h5", "--checkpoint and --rhs-file"),
    ("--dim 3 --diffusion file:skew.txt", "'skew.txt', line 1: expected 3 numbers"),
    ("--dim 3 --diffusion tridiag:1,0.9", "--diffusion: the matrix is not positive definite"),
    ("--dim 2 --rhs x3", "--rhs: there is no coordinate 'x3'"),
    ("--dim 2 --rhs 1,5", "--rhs: expected an operator"),
    ("--dim 2 --rhs " + "(" * 5000, "--rhs: the expression is nested"),
    ("--dim 4096 --potential sqrt(x*(d-i-0.5))", "--potential"),
    ("--dim 2 --weight x", "--weight: the value 0 at x1 = 0 is not positive"),
    ("--dim 2 --box 1:0", "--box"),
    ("--dim 2 --reaction -20", "positive definite"),
    ("--dim 2 --quantity log(-x1)", "--quantity: the value is NaN"),
    ("--dim 2 --rhs x[0]", "write x1 if you count from 0"),
    ("--dim 2 --define a=1 --define A=2", "--define: 'A' is defined twice"),
    ("--dim 2 --define unused=1 --rhs x3", "--rhs: there is no coordinate 'x3'"),
    ("typo.ini", "'typo.ini', line 3: unknown option 'tolerance'"),
    ("twice.ini", "'twice.ini', line 2: --dim is given twice"),
    ("large.ini", "larger than the limit"),
]
BAD_ON_ALL_PROCESSES = [
    ("--dim 2 --colour", "unknown option '--colour'"),
    ("value.ini", "'value.ini', line 2: --tree: 'oak'"),
    ("late.ini", "'late.ini', line 2: --rhs: the value is NaN"),
    ("--dim 2 --diffusion file:lopsided.txt", "--diffusion: the matrix is not symmetric"),
    ("--dim 4 --rhs x3*x4*sin(x1*x2)", "--rhs: 'sin(x1*x2)' does not separate"),
    ("--dim 4 --rhs sqrt(x4-0.5)", "--rhs: the value is NaN at x4"),
    ("--dim 4 --boundary NN", "singular"),
]
FILES = {
    "htwave.h5": "an earlier result",
    "skew.txt": "2 1\n1 2\n",
    "lopsided.txt": "2 1\n0 2\n",
    "typo.ini": "dim = 2\n\ntolerance = 1e-2\n",
    "twice.ini": "dim = 2\nDIM = 3\n",
    "value.ini": "dim = 2\ntree = oak\n",
    "late.ini": "dim = 2\nrhs = sqrt(x1-0.5)\n",
    "large.ini": "#" * (3 << 20),
}


@pytest.mark.parametrize(
    "line, words, np",
    [(*case, None) for case in BAD] + [(*case, np) for case in BAD_ON_ALL_PROCESSES for np in (1, 3)],
    ids=lambda value: str(value)[:40])
def test_bad_input_gets_one_message_and_touches_no_file(htwave, line, words, np):
    for name, text in FILES.items():
        (htwave.folder / name).write_text(text)
    result = htwave("solve", "--summary", "u.json", *line.split(), np=np, expect=2, timeout=60)
    assert result.stdout == ""
    assert len(result.stderr.splitlines()) == 1 and words in result.stderr
    assert {path.name: path.read_text() for path in htwave.folder.iterdir()} == FILES


@pytest.mark.parametrize("arguments", [["missing.ini"], ["--dim", "2", "--diffusion", "file:missing.txt"]])
def test_a_missing_file_is_a_file_error(htwave, arguments):
    assert "cannot be read" in htwave("solve", *arguments, np=3, expect=4).stderr


def test_the_help_and_the_manual_list_the_same_options(htwave, source_dir):
    listed = {line.split()[0] for line in htwave("solve", "--help").stdout.splitlines() if line.startswith("  --")}
    rows = (source_dir / "docs/options.md").read_text().splitlines()
    assert listed | {"--help"} == {row.split("`")[1].split()[0] for row in rows if row.startswith("| `--")}


def test_the_command_line_wins_and_paths_start_from_the_problem_file(htwave):
    folder = htwave.folder / "case"
    folder.mkdir()
    (folder / "a.txt").write_text("4\n")
    (folder / "p.ini").write_text("dim = 2\ndiffusion = file:a.txt\npreset = paper\nhistory = h.csv\nquiet = yes\n"
                                  "max-memory = 1.5GiB\nmax-walltime = 1-02:03:04\nquantity = x1\nquantity = 2\n")
    summary = htwave.solve("case/p.ini", "--dim=1", "--method", "galerkin", "--box", "-2:2", "--rhs", "-3")
    assert summary["integral"] == pytest.approx(-3 * 4**3 / 12 / 4, rel=1e-3)
    assert [quantity["expression"] for quantity in summary["quantities"]] == ["x1", "2"]
    assert (folder / "h.csv").exists()
    with h5py.File(htwave.folder / "u.h5") as file:
        assert file["settings"].attrs["max_memory"] == 3 << 29


def test_files_as_people_save_them_give_the_result_of_the_options(htwave):
    clean = htwave.solve("--dim=2", "--diffusion=tridiag:2.5,-1", "--reaction=0.5", "--tol=0.05", "--boundary=DN")
    (htwave.folder / "a.csv").write_text("\ufeffleft;right\r\n2,5;-1\r\n-1;2,5D0\r\n", newline="", encoding="utf-8")
    (htwave.folder / "p.ini").write_text(
        '; saved on Windows\r\n[Problem]\r\nDIM = 2\r\nDiffusion = "FILE:a.csv"\r\n\r\nreaction\t=\t0,5\r\n'
        "TOL = 5D-2  # loose\r\nboundary = dn", newline="", encoding="utf-16")
    saved = htwave.solve("p.ini")
    assert (saved["integral"], saved["error_upper"]) == (clean["integral"], clean["error_upper"])


@pytest.mark.parametrize("lines, options, words", [
    ("rhs = 2x1", "", "'p.ini', line 2: --rhs: expected an operator"),
    ("box = 1:0", "", "'p.ini', line 2: --box: the interval"),
    ("box = 0:q", "", "'p.ini', line 2: --box: unknown name"),
    ("boundary = NN", "", "--rhs: the problem is singular"),
    ("weight = x", "", "'p.ini', line 2: --weight: the value 0"),
    ("rhs = 1/x1", "", "'p.ini', line 2: --rhs"),  # found only when the solver is set up
    ("quantity = 1\nquantity = log(-x1)\nquantity = x1", "", "'p.ini', line 3: --quantity: the value is NaN"),
    ("define = a=1\ndefine = b=q", "", "'p.ini', line 3: --define b: unknown name 'q'"),
    ("define = a=1\ndefine = a=2", "", "'p.ini', line 3: --define: 'a' is defined twice"),
    ("define = pi=3", "", "'p.ini', line 2: --define: 'pi' has a meaning"),
    ("define = a=1", "--define a=q", "htwave: --define a: unknown name"),
    ("box = 0:1", "--box 1:0", "htwave: --box: the interval"),
])
def test_a_message_names_the_line_of_the_problem_file_that_it_is_about(htwave, lines, options, words):
    (htwave.folder / "p.ini").write_text(f"dim = 2\n{lines}\n")
    run = htwave("solve", "p.ini", *options.split(), expect=2)
    assert len(run.stderr.splitlines()) == 1 and words in run.stderr


def test_options_as_people_write_them(htwave):
    summary = htwave.solve("--dim=1", "--diffusion=8.85e-12", "--boundary=Dirichlet", "--tol=10^-2",
                           "--max-walltime=59:30", "--checkpoint=c.h5", "--checkpoint-every=10*60")
    assert summary["integral"] == pytest.approx(1 / 12 / 8.85e-12, rel=1e-2)
    with h5py.File(htwave.folder / "u.h5") as file:
        assert file["settings"].attrs["tolerance"] == 1e-2
    for walltime in "1-12", "UNLIMITED":
        assert htwave.solve("--dim=1", "--max-walltime", walltime)["status"] == "converged"


@pytest.mark.parametrize("rhs, integral, words", [
    ("2d+1", 20 / 12, "'2d+1' is the number 2e+1"),
    ("sum(x**0,-1)", 1 / 12, "the -1 is no axis"),
])
def test_a_likely_slip_keeps_its_meaning_and_gets_one_warning(htwave, rhs, integral, words):
    run = htwave("solve", "--dim=1", "--rhs", rhs, "--quiet", "--summary=u.json", np=2)
    assert len(run.stderr.splitlines()) == 1 and run.stderr.startswith("htwave: warning: --rhs") and words in run.stderr
    assert json.loads((htwave.folder / "u.json").read_text())["integral"] == pytest.approx(integral, rel=1e-3)

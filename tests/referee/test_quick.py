"""A fixed share of the referee's draws. docs/referee.md says how to run more."""

import re
import subprocess
import sys
from pathlib import Path

SEED, DRAWS = "quick", 58


def referee(build_dir, *arguments):
    return subprocess.run([sys.executable, "-B", Path(__file__).with_name("run.py"), "--build", build_dir, *arguments],
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def test_random_problems_get_true_statements(build_dir):
    run = referee(build_dir, "--seed", SEED, "--draws", str(DRAWS), "--patience", "60")
    assert run.returncode == 0, run.stdout
    assert int(re.search(r"(\d+)  right$", run.stdout, re.M)[1]) > 0.85 * DRAWS, run.stdout


def test_a_refusal_fails_and_is_shown_with_its_command(build_dir):
    run = referee(build_dir, "--judge", "solve", "--dim", "1", "--rhs", "1+(x<0.5)", "--tree", "crooked")
    assert run.returncode == 1, run.stdout
    assert "false refusal: exit 2" in run.stdout
    assert "htwave solve --dim 1 --rhs '1+(x<0.5)' --tree crooked" in run.stdout

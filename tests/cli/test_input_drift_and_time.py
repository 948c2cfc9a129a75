"""What the command refuses of first-order terms and of the time, before any work."""

import pytest

from runs import message

HEAT = "evolve --initial 1 --until 1"


@pytest.mark.parametrize("line, words", [
    ("solve --convection 1,2,3", "--convection: '1,2,3' has 3 components, but --dim is 2"),
    ("solve --rhs x1*t", "--rhs: unknown name 't'; only evolve has a time"),
    ("solve --until 1", "--until has no effect with 'htwave solve'"),
    ("solve --drift x --method richardson", "--drift cannot be used with --method richardson"),
    ("solve --convection 1 --point 0.5", "--point cannot be used with --convection"),
    ("solve --norm-weight 2", "--norm-weight has no effect without"),
    ("eigen --drift x", "--drift cannot be used with 'htwave eigen', which needs a symmetric operator"),
    ("eigen --potential t*x", "--potential: unknown name 't'"),
    ("evolve --initial 1", "--until is required"),
    ("evolve --until 1", "--initial or --initial-file is required"),
    (f"{HEAT} --times 0.5,0.2", "--times: they must increase"),
    (f"{HEAT} --diffusion 1+t", "put the factor in t into --conductivity"),
    (f"{HEAT} --method richardson", "--method richardson cannot step in time"),
    (f"{HEAT} --point 0.5", "--point has no effect with 'htwave evolve'"),
    (f"{HEAT} --initial-file c.h5 --checkpoint c.h5", "--checkpoint and --initial-file name the same file"),
])
def test_bad_input_gets_one_message_and_touches_no_file(htwave, line, words):
    assert words in message(htwave(*line.split(), "--dim=2", expect=2, timeout=60))
    assert not list(htwave.folder.iterdir())


def test_the_comma_of_a_field_in_a_problem_file_is_no_decimal_mark(htwave):
    (htwave.folder / "p.ini").write_text("dim = 3\ndrift = 1,5\n")
    assert "line 2: --drift: '1,5' has 2 components" in message(htwave("solve", "p.ini", expect=2))

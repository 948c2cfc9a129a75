"""Draws random problems, runs htwave on them, and checks every number that it states.

    python3 tests/referee/run.py --build build --seed 1 --draws 300 --jobs 2
    python3 tests/referee/run.py --build build --draws 50 --having eigen
    python3 tests/referee/run.py --build build --judge solve --dim 1 --reaction -1 --dirichlet 1

The exit code is 1 after a false statement, a crash or a false refusal, or if more than 1% of the draws stall.
"""

import argparse
import collections
import concurrent.futures
import functools
import itertools
import os
import random
import shlex
import sys
import tempfile
import time
import traceback
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]
STALL_SHARE = 0.01
NO_FAILURES = ("rightly refused", "unjudged")
REPEATED = ("quantity", "point", "define", "flux", "face-mean")
PAIRS_SHOWN = 12
MOST_SKIPPED = 200000  # draws that lack what --having asks for

if __name__ == "__main__":  # before NumPy starts its threads
    os.environ.update(row.split("=", 1) for row in (TESTS / "mpi.env").read_text().splitlines() if row[0] != "#")
    sys.path[0] = str(TESTS)
    sys.dont_write_bytecode = True

from referee import case, judge, launch  # noqa: E402
from referee import data_features, field_features, model_features, operator_features  # noqa: E402
from referee import run_features, time_features, uncertainty_features  # noqa: E402
from referee.checks import Finding  # noqa: E402

GROUPS = [group for module in (operator_features, model_features, field_features, time_features, data_features,
                               uncertainty_features, run_features) for group in module.GROUPS]
GROUPS[1:1] = uncertainty_features.FIRST_GROUPS
Verdict = collections.namedtuple("Verdict", "number features findings commands exact seconds")


def draw(seed, number, folder):
    drawn = case.draw(GROUPS, seed, number, folder)
    data_features.balance(drawn)
    return drawn


def given(words, folder):
    """The Case of a command line."""
    options = {"sobol": True} if "--sobol" in words else {}
    words = [word for word in words if word != "--sobol"]
    for name, text in zip(words[1::2], words[2::2], strict=True):
        name = name.removeprefix("--")
        options[name] = options.get(name, []) + [text] if name in REPEATED else text
    stop = {name: text for name, text in options.items() if name.startswith("max-")}
    return case.Case(random.Random(0), words[0], options, stop=stop, tags={"verify"}, folder=folder)


def _processor_time():
    return sum(os.times()[:4])


def hear(settings, number):
    start = _processor_time()
    with tempfile.TemporaryDirectory(prefix="referee-", ignore_cleanup_errors=True) as folder:
        launcher, drawn = launch.Launcher(settings.build, folder, settings.patience), case.Case(random.Random(0))
        try:
            drawn = given(settings.judge, folder) if settings.judge else draw(settings.seed, number, folder)
            findings = judge.Judge(drawn, launcher).findings()
        except Exception:
            findings = [Finding("error in the referee", traceback.format_exc(-4))]
    return Verdict(number, drawn.features, findings, launcher.commands, drawn.exact, _processor_time() - start)


def show(settings, verdict):
    print(f"\ndraw {verdict.number}, {verdict.seconds:.1f} s: {', '.join(verdict.features)}")
    for kind, detail in dict(reversed(verdict.findings)).items():  # the first of each kind
        print(f"  {kind}: {detail}")
    if verdict.exact:
        print(f"  solution: {verdict.exact}")
    print("  commands: " + " ; ".join(verdict.commands))
    if not settings.judge:
        print("  repeat: " + shlex.join([sys.executable, sys.argv[0], "--build", str(settings.build), "--seed",
                                         settings.seed, "--only", str(verdict.number)]), flush=True)


def read_settings():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--build", type=lambda text: Path(text).resolve(), default="build", help="the build folder")
    parser.add_argument("--seed", default="1")
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--only", type=int, nargs="+", metavar="K", help="run and show just these draws of the seed")
    parser.add_argument("--having", nargs="+", default=[], metavar="FEATURE",
                        help="count only draws with all these features or tags, such as eigen")
    parser.add_argument("--without", nargs="+", default=[], metavar="FEATURE", help="and with none of these")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--patience", type=int, default=20, help="processor seconds after which a run is a stall")
    parser.add_argument("--pairs", action="store_true", help="list all pairs of features not drawn together")
    parser.add_argument("--judge", nargs=argparse.REMAINDER, help="check this command, in up to 3 coordinates")
    settings = parser.parse_args()
    known = {tag for group in GROUPS for f in group.features for tag in f.gives}
    if unknown := {*settings.having, *settings.without} - known:
        parser.error(f"no such feature: {', '.join(unknown)}")
    return settings


def numbers(settings):
    if settings.judge or settings.only:
        return settings.only or [0]
    fitting = (number for number in range(settings.draws + MOST_SKIPPED) if _has(settings, number))
    return list(itertools.islice(fitting, settings.draws))


def _has(settings, number):
    tags = {tag for f in case.choose(GROUPS, settings.seed, number) for tag in f.gives}
    return tags.issuperset(settings.having) and tags.isdisjoint(settings.without)


def main():
    settings, start = read_settings(), time.monotonic()
    verdicts = []
    with concurrent.futures.ProcessPoolExecutor(settings.jobs) as pool:
        for verdict in pool.map(functools.partial(hear, settings), numbers(settings)):
            verdicts.append(verdict)
            if settings.only or settings.judge or any(f.kind != "rightly refused" for f in verdict.findings):
                show(settings, verdict)
    counts = collections.Counter(kind for verdict in verdicts for kind in {f.kind for f in verdict.findings})
    print(f"\n{len(verdicts)} draws of the seed {settings.seed} in {time.monotonic() - start:.0f} s, with "
          f"{sum(verdict.seconds for verdict in verdicts) / max(len(verdicts), 1):.2f} s of processor time each")
    print(f"{sum(not verdict.findings for verdict in verdicts):6d}  right")
    for kind, count in sorted(counts.items()):
        print(f"{count:6d}  {kind}{' (no failure)' * (kind in NO_FAILURES)}")
    if not (settings.only or settings.judge):
        missing = case.missing_pairs(GROUPS, [verdict.features for verdict in verdicts])
        print(f"{len(missing)} pairs of features were not drawn together" + ", such as:" * (not settings.pairs))
        for pair in missing if settings.pairs else missing[::len(missing) // PAIRS_SHOWN + 1]:
            print("  " + " + ".join(pair))
    return int(counts["stall"] > STALL_SHARE * len(verdicts) or bool(counts.keys() - {"stall", *NO_FAILURES}))


if __name__ == "__main__":
    sys.exit(main())

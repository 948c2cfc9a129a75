"""Runs one Case and says what is wrong with it."""

import contextlib
import dataclasses
import functools
import json
import random
import re
import signal

import numpy as np

from . import checks, dense, launch, manufacture, marching, rod, script, spectrum, states, tensor
from .checks import Finding
from .data_features import EARLIER_RESULT
from .problem import Problem
from .products import Unjudged

RESULT, SUMMARY, CHECKPOINT, PROBLEM_FILE = "u.h5", "u.json", "c.h5", "problem.ini"
DEFAULT_TOLERANCES = {"solve": 1e-3, "eigen": 1e-6, "evolve": 1e-3}
FINEST_LEVEL = {1: 5, 2: 4, 3: 2}  # by the number of axes; an accusation is checked on one level more
SHARP = 0.05  # the truth is refined until its doubt is this share of the stated bound
SHARP_ENOUGH = 1e-6
UNCONVERGED = 0.1  # the levels of a truth this doubtful are too coarse to estimate its error
TRUTH_PATIENCE = 2  # times that for htwave
NOT_DEFINITE = re.compile("positive definite|too small against the diffusion")
NOT_COERCIVE = re.compile("coercive|singular|only up to")
# Documented limits of a method that the user asked for. The message names the other method.
METHOD_LIMITS = re.compile(r"richardson.*(would need|condition number|do not fit).*galerkin", re.S)
TOO_LONG = "limit of 4000 characters"  # which a manufactured load can exceed
UNSEEN_LOAD = "zero at every sample"  # a callable of the whole point, which may hide a peak
WIDE_INDICES = "Sobol indices"  # in the warning about them
CANCELS = "cancels"  # in the warning about a quantity of an evolution that is wider than the tolerance
# Features that the manual rules out, with the words of their refusal.
RULED_OUT = {"conductivity that vanishes at an R face": "only at a Neumann face",
             "weak pole without an integral": "not integrable",
             "capacity that is not positive": "must be positive",
             "field along a vanishing weight": "vanish"}
# What an overridden problem file says.
DECOYS = {"rhs": "7+x1", "interaction": "100*x1^2", "conductivity": "5", "potential": "30", "reaction": "11",
          "weight": "3", "dirichlet": "4", "neumann": "9", "tol": "0.9", "diffusion": "6", "capacity": "8",
          "convection": "3", "drift": "-x", "norm-weight": "exp(x1)", "initial": "5", "until": "7",
          "distribution": "beta(7,2)", "ambient": "12"}

SURROGATES = """import json, htwave
result = htwave.load({result!r})
sensors = result.surrogate(sensors={sensors}, tol=0)
print(json.dumps([[dict(mean=own.mean, deviation=own.deviation, bound=own.error_bound)
                   for own in map(result.surrogate, {names!r})],
                  sensors({draw}).tolist(), max(abs(sensors.mean) + sensors.deviation)]), flush=True)"""


class Judge:
    def __init__(self, case, launcher):
        self.case, self.launcher, self.problem = case, launcher, case.problem
        self.folder, self.spelling = launcher.folder, case.random.random()
        self.solution = functools.cache(self._solution)
        self.evolution = functools.cache(self._evolution)
        self.ritz_values = functools.cache(self._ritz_values)

    def findings(self):
        case = self.case
        for name, text in case.files.items():
            self.launcher.write(name, text)
        if case.earlier:
            outcome = self.launcher.command(["eigen" if case.command == "eigen" else "solve",
                                             *launch.arguments({**case.earlier, "output": EARLIER_RESULT})])
            if outcome.code == 2 and case.command == "eigen":
                return list(self._refusal(_message(outcome)))
            if outcome.code:
                return [Finding("stall" if outcome.timed_out or outcome.code == 3 else "crash", _message(outcome))]
        saving = {"checkpoint": CHECKPOINT, **case.pick({}, {"checkpoint-every": "0"})} if (
            "checkpoint" in case.tags) else {}
        first = {name: text for name, text in {**case.options, **(case.stop or {})}.items() if text is not None}
        found = list(self._run({**first, **saving}, case.processes, bool(case.stop)))
        if saving and not found and (self.folder / RESULT).exists():
            processes = case.processes % 3 + 1 if "restart on other processes" in case.tags else case.processes
            restart = case.pick("auto", CHECKPOINT) if (self.folder / CHECKPOINT).exists() else "auto"
            found = list(self._run({**case.options, **saving, "restart": restart}, processes, False))
        return found

    def _start(self, options, processes):
        filed = {}
        case = dataclasses.replace(self.case, random=random.Random(self.spelling))  # a restart needs the same texts
        if "problem file" in case.tags:
            filed = {name: text for name, text in options.items() if name in DECOYS and case.pick(0, 1, 1)}
            options = {name: text for name, text in options.items() if name not in filed}
        elif "overridden problem file" in case.tags:
            filed = {name: text for name, text in DECOYS.items() if name in options}
        if filed:
            self.launcher.write(PROBLEM_FILE, "".join(f"{name} = {text}\n" for name, text in filed.items()))
        options = {**options, "output": RESULT, "summary": SUMMARY}
        if "Python" in case.tags:
            source = script.source(case, options, filed and PROBLEM_FILE).replace("'", '"')  # reads better in a shell
            return self.launcher.python(source, script.REPORT, processes, case.core_type)
        return self.launcher.command([case.command, *[PROBLEM_FILE] * bool(filed), *launch.arguments(options)],
                                     processes, case.core_type)

    def _run(self, options, processes, may_stop):
        for name in (RESULT, SUMMARY):
            (self.folder / name).unlink(missing_ok=True)
        outcome = self._start(options, processes)
        if outcome.code == 2 or (outcome.code == 1 and "\nValueError: " in outcome.stderr):
            yield from self._refusal(_message(outcome))
            return
        if "max-walltime" in options and "\nTimeoutError: " in outcome.stderr:  # stopped before it had a result
            return
        if outcome.code in (0, 3) and (ruled_out := self.case.tags & RULED_OUT.keys()):
            yield Finding("false: accepted", f"the manual rules out a {min(ruled_out)}")
            return
        if outcome.code in (0, 3) and self.problem.singular and len(options.keys() & {"convection", "drift"}) == 1 and (
                self.problem.transport):
            yield Finding("false: accepted", "the operator is singular")
            return
        if outcome.timed_out:
            yield Finding("stall", f"out of time after {outcome.stdout.strip()[-150:]!r}")
        elif outcome.code not in (0, 3, 75):
            yield Finding("crash", _message(outcome))
            return
        if not (self.folder / SUMMARY).exists() or not (self.folder / RESULT).exists():
            if not outcome.timed_out and "max-walltime" not in options:
                yield Finding("crash", f"no result: {_message(outcome)}")
            return
        stated = checks.with_infinities(json.loads((self.folder / SUMMARY).read_text()))
        converged = stated["status"] == "converged"
        expected = "interrupted" if "max-walltime" in options else "max_"
        if not (converged or outcome.timed_out or (may_stop and stated["status"].startswith(expected))):
            yield Finding("stall", f"{stated['status']} at {stated['error_upper']:.3g}: {_message(outcome)}")
        if "Python" not in self.case.tags and outcome.code == 0 and not converged:
            yield Finding("false: converged", f"exit 0 with the status {stated['status']}")
        tolerance = float(options.get("tol", DEFAULT_TOLERANCES[self.case.command]))
        yield from checks.consistency(stated, tolerance, float(options.get("abs-tol", 0)))
        if "well" in options and any(eigenvalue["proven"] for eigenvalue in stated["eigenvalues"]):
            yield Finding("false: proven eigenvalue", "the levels of one well are called proven")
        found = stated["quantities"] + stated.get("matrices", [])
        if converged and not may_stop:
            if len(found) != sum(len(options.get(name, [])) for name in ("quantity", "flux", "face-mean")):
                yield Finding("false: quantity", "one that was asked for is missing")
            yield from checks.statistics(self.problem, stated, tolerance, WIDE_INDICES in outcome.stderr)
        if outcome.code == 0 and "Python" in self.case.tags:
            yield from checks.same_statements(stated, json.loads((self.folder / script.STATED).read_text()), "Python")
        if self.case.command == "evolve":
            yield from checks.stored_times(stated, Problem(options, self.folder).times)
            if converged and CANCELS not in outcome.stderr:
                yield from checks.narrow_quantities(self.problem, stated, tolerance)
        if "norm-weight" in options and not self._is_given_weight(stated.get("norm_weight")):
            yield Finding("false: norm", f"the weight is stated as {stated.get('norm_weight')}")
        v = tensor.read(self.folder / RESULT)
        if "verify" in self.case.tags and not outcome.timed_out:
            yield from self._verify(stated, processes)
        if "eval" in self.case.tags:
            yield from self._eval(v)
            if stated.get("times"):
                part, function = self.case.pick(*zip(stated["times"], tensor.read_times(self.folder / RESULT)))
                yield from self._eval(function, "--time", repr(part["time"]))
        if "surrogate" in self.case.tags and converged and not may_stop:
            yield from self._surrogates(stated, v)
        with _limited(TRUTH_PATIENCE * self.launcher.patience):
            yield from self._compare(stated, v)

    def _is_given_weight(self, text):
        given, stated = self.problem.option("norm-weight", "1"), self.problem.parse(text or "1")
        return np.allclose(self.problem.sample(given), self.problem.sample(stated), rtol=1e-12, atol=0)

    def _refusal(self, message):
        if METHOD_LIMITS.search(message) and "wavelets" in self.case.tags:
            yield Finding("rightly refused", message)
        elif any(words in message for feature, words in RULED_OUT.items() if feature in self.case.tags):
            yield Finding("rightly refused", message)
        elif TOO_LONG in message and len(self.case.options.get("rhs", "")) > 4000:
            yield Finding("rightly refused", message)
        elif UNSEEN_LOAD in message and "zero load" in self.case.tags:
            yield Finding("rightly refused", message)
        elif self.case.command == "solve" and (NOT_DEFINITE.search(message) or (
                self.problem.has_first_order and NOT_COERCIVE.search(message))) and not self._surely_definite():
            yield Finding("rightly refused", message)
        else:
            yield Finding("false refusal", message)

    def _surely_definite(self):
        if self.problem.has_first_order:
            return not self.problem.singular and spectrum.is_clearly_coercive(self.problem)
        return self.problem.singular or spectrum.room_for_negative_terms(self.problem) > 0

    def _verify(self, stated, processes):
        outcome = self.launcher.command(["verify", RESULT], processes)
        if outcome.timed_out:
            yield Finding("stall", "verify is out of time")
        elif outcome.code:
            yield Finding("false: verify rejects" if outcome.code == 1 else "crash",
                          f"{outcome.stdout[-400:]} {_message(outcome)}")
        elif match := re.search(r"recomputed relative.*\[(.*), (.*)\]", outcome.stdout):
            stated["verified"] = [float(end) for end in match.groups()]

    def _surrogates(self, stated, v):
        """Those of the quantities join the statements. That of some sensors must give the stored function."""
        quantities = [own for own in (stated.get("times") or [stated])[-1]["quantities"] if "standard_deviation" in own]
        points, dim = self.problem.random_points(3), self.problem.dim
        points[:, dim:] = [np.interp(0.6, [0, 1], side) for side in self.problem.box[dim:]]
        outcome = self.launcher.python(SURROGATES.format(
            result=RESULT, names=[own["expression"] for own in quantities], sensors=points[:, :dim].tolist(),
            draw=points[0, dim:].tolist()), "")
        if outcome.code:
            yield Finding("stall" if outcome.timed_out else "crash", _message(outcome))
            return
        found, values, size = json.loads(outcome.stdout)
        for quantity, own in zip(quantities, found):
            quantity["surrogate"] = own
        if not abs(values - v.at(points)).max() <= 1e-6 * (size + abs(v.at(points)).max()) + 1e-300:
            yield Finding("false: surrogate", f"at {points.tolist()} it gives {values}, and v is {v.at(points)}")

    def _eval(self, v, *words):
        lower, upper = np.transpose(self.problem.box)
        stored = np.array([v.leaves[axis].breaks[[0, -1]] for axis in self.problem.axes], float).T
        ends = np.where(abs(stored - [lower, upper]) <= 1e-14 * abs(stored), stored, [lower, upper])  # a cut is rounded
        points = np.vstack([self.problem.random_points(6), ends])
        self.launcher.write("points.txt", "".join(" ".join(map(str, point)) + "\n" for point in points.tolist()))
        outcome = self.launcher.command(["eval", RESULT, "--points", "points.txt", "--gradient", *words])
        if outcome.code:
            yield Finding("false refusal" if outcome.code == 2 else "crash", _message(outcome))
            return
        printed = np.array([row.split() for row in outcome.stdout.splitlines()], float)
        true = np.column_stack([v.at(points, slope) for slope in (None, *self.problem.axes)])
        lengths = np.concatenate([[1], upper - lower])
        if not abs((printed - true) * lengths).max() <= 1e-6 * abs(true * lengths).max() + 1e-300:
            yield Finding("false: eval", f"printed {printed.tolist()}, true {true.tolist()}")

    def _solution(self, level, tree):
        if self.case.exact:
            return self.solution(0, tree) if level else manufacture.solution(self.problem, self.case.exact, tree)
        return dense.solve(self.problem, level, tree)

    def _evolution(self, level, tree, times):
        if not self.case.exact:
            return marching.evolve(self.problem, level, tree, times)
        return self.evolution(0, tree, times) if level else [
            manufacture.solution(self.problem.at(time), self.case.exact, tree) for time in times]

    def _ritz_values(self, level):
        count = int(self.case.options.get("count", 1))
        if "oscillators" in self.case.tags:
            return spectrum.normal_modes(self.problem, count)
        if "well" in self.case.options:
            # The levels of one well lie between those with a free and with a fixed face on top of the barrier.
            others = self.case.dim - 1
            half = {**self.case.rotated, "box": "0:9" + others * ",-9:9",
                    "boundary": ("DD" if level else "ND") + others * ",DD"}
            return spectrum.ritz_values(Problem(half), count, 2) + self.problem.reaction
        if self.case.rotated:
            return spectrum.ritz_values(Problem(self.case.rotated), count, level) + self.problem.reaction
        return spectrum.ritz_values(self.problem, count, level)

    def _truth(self, stated, v, level):
        if "rod" in self.case.tags:
            return rod.Rod(self.problem, v)
        if self.case.command == "eigen":
            return checks.Spectrum(self.problem, tensor.read_families(self.folder / RESULT), self.ritz_values(level),
                                   self.ritz_values(0 if "well" in self.case.options else level - 1))
        if self.case.command == "evolve":
            times = tuple(part["time"] for part in stated["times"])
            return checks.Evolution(self.problem, times, tensor.read_times(self.folder / RESULT),
                                    self.evolution(level, v.tree, times), self.evolution(level - 1, v.tree, times),
                                    stated.get("norm_weight"))
        return checks.Solution(self.problem, v, self.solution(level, v.tree), self.solution(level - 1, v.tree),
                               stated.get("norm_shift", 0), stated.get("norm_weight"))

    def _has_plain_lines(self):
        """A fit may give a part of its term to single coordinates."""
        if "model" in self.case.tags:
            return not self.case.tags & {"rotors", "callables"}
        return self.case.dim > 1 and not self.case.options.keys() & {"interaction", "conductivity", "capacity"}

    def _finest_level(self, stated):
        """A level of a coupled evolution is costly, and none resolves the tiny times of a run that stopped early."""
        axes = 1 if "lines" in self.case.tags else len(self.problem.axes)
        if self.case.command == "evolve" and axes == 2:
            return 3 if stated["status"] == "converged" else 2
        return FINEST_LEVEL.get(axes, 2)

    def _compare(self, stated, v):
        """Refines the truth until it is sharp. A statement is called false only if two levels in a row say so."""
        problem, kinds = self.problem, set()
        try:
            if self.case.command == "eigen":
                yield from states.check(problem, tensor.read_families(self.folder / RESULT), stated,
                                        self._has_plain_lines())
            if self.case.command == "solve" and not self.case.exact and problem.order_zero and (
                    not problem.has_first_order and not self._surely_definite()
                    and self.ritz_values(1)[0] < -checks.ROUNDING):
                yield Finding("false: definite", f"it is solved, but has an eigenvalue below {self.ritz_values(1)[0]}")
                return
            for level in range(1, self._finest_level(stated) + 1):
                truth = self._truth(stated, v, level)
                if truth.relative_doubt <= max(SHARP * stated["error_upper"], SHARP_ENOUGH):
                    break
            if truth.relative_doubt > max(stated["error_upper"], SHARP_ENOUGH):
                yield Finding("unjudged", f"the truth is known only to {truth.relative_doubt:.1e}")
                if truth.relative_doubt > UNCONVERGED:
                    return
            if kinds := {finding.kind for finding in truth.check(stated)}:
                yield from (f for f in self._truth(stated, v, level + 1).check(stated) if f.kind in kinds)
        except Unjudged as reason:
            yield Finding("unjudged", str(reason) + "".join(f"; one level says '{kind}'" for kind in sorted(kinds)))


@contextlib.contextmanager
def _limited(seconds):
    def give_up(*_):
        raise Unjudged("the truth takes too long")
    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _message(outcome):
    lines = [line for line in outcome.stderr.splitlines() if line.strip()]
    return f"exit {outcome.code}: {' '.join(lines[-1:] if 'Traceback' in outcome.stderr else lines)[:600]}"

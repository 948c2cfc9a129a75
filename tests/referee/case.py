"""A drawn problem with the way to run it, and the table of features that it is drawn from.

A case has at most one feature of each group. Groups are drawn in order, so a feature sees what the earlier ones set.
Features meet through tags: each has its own name as one, may give more, and may need or exclude earlier ones.
It may also bar later features, by any of their tags.
"""

import dataclasses
import itertools
import random
from typing import Callable, NamedTuple

from .problem import Problem

TRIALS_FOR_PAIRS = 10000


@dataclasses.dataclass
class Case:
    random: random.Random
    command: str = "solve"
    options: dict = dataclasses.field(default_factory=dict)  # texts, and lists of them for those that may repeat
    files: dict = dataclasses.field(default_factory=dict)  # text files that the options name
    exact: str | None = None  # the manufactured solution
    pole: str | None = None  # the distance to the face with the potential's pole
    rotated: dict | None = None  # the options of a separable problem with the same eigenvalues; x1 has a double well
    well: list | None = None  # a point in the well on the positive side of that x1
    natural_weight: str | None = None  # the norm weight that suits a confining field
    envelope: str = "1"  # the factor in t by which a manufactured solution decays or grows
    earlier: dict | None = None  # the options of a run whose result the options name
    stop: dict | None = None  # options that end the first run early; None drops one
    processes: int = 1
    core_type: str | None = None  # OpenBLAS's, for one of the processes
    features: list = dataclasses.field(default_factory=list)
    tags: set = dataclasses.field(default_factory=set)
    folder: str = "."

    @property
    def problem(self):
        return Problem(self.options, self.folder)

    @property
    def dim(self):
        return int(self.options["dim"])

    def pick(self, *choices):
        return self.random.choice(choices)

    def plain(self):
        """True half of the time: draw a plain value, and otherwise a generic one."""
        return self.random.random() < 0.5

    def number(self, lower, upper, *plain):
        return self.pick(*plain) if plain and self.plain() else float(f"{self.random.uniform(lower, upper):.3g}")


class Feature(NamedTuple):
    name: str
    weight: float
    apply: Callable
    needs: set
    excludes: set
    gives: set
    bars: set


class Group:
    """`none` is the weight of drawing no feature. `needs` and `excludes` hold for all of the group's features."""

    def __init__(self, none=0, needs=(), excludes=()):
        self.none, self.needs, self.excludes, self.features = none, set(needs), set(excludes), []

    def feature(self, name, weight=1, needs=(), excludes=(), gives=(), bars=()):
        """Registers the decorated function, which changes a Case."""
        def register(apply):
            self.features.append(Feature(name, weight, apply, self.needs | set(needs), self.excludes | set(excludes),
                                         {name, *gives}, set(bars)))
            return apply
        return register

    def tag(self, name, weight=1, **relations):
        """Registers a feature that only sets tags."""
        self.feature(name, weight, **relations)(lambda case: None)

    def option(self, name, option, values, weight=1, **relations):
        """Registers a feature that sets an option to one of the values."""
        self.feature(name, weight, **relations)(lambda case: case.options.update({option: str(case.pick(*values))}))


def choose(groups, seed, number):
    """The features of a draw."""
    generator, chosen, tags, barred = random.Random(f"features {seed} {number}"), [], set(), set()
    for group in groups:
        if allowed := [f for f in group.features if f.needs <= tags and not (f.excludes & tags or f.gives & barred)]:
            feature, = generator.choices([None, *allowed], [group.none, *(f.weight for f in allowed)])
            if feature:
                chosen.append(feature)
                tags |= feature.gives
                barred |= feature.bars
    return chosen


def draw(groups, seed, number, folder):
    """The same case for the same seed and number. Its files are written to the folder."""
    case = Case(random.Random(f"values {seed} {number}"), folder=folder)
    for feature in choose(groups, seed, number):
        case.features.append(feature.name)
        case.tags |= feature.gives
        feature.apply(case)
    return case


def missing_pairs(groups, drawn):
    """The pairs of features that can be drawn together, and that none of the lists of names in `drawn` has.

    What can be drawn is found by choosing features, without values or runs, with equal weights.
    """
    even = [Group(min(group.none, 1)) for group in groups]
    for group, original in zip(even, groups):
        group.features = [feature._replace(weight=1) for feature in original.features]
    possible = {pair for number in range(TRIALS_FOR_PAIRS)
                for pair in itertools.combinations([feature.name for feature in choose(even, "pairs", number)], 2)}
    return sorted(possible - {pair for names in drawn for pair in itertools.combinations(names, 2)})

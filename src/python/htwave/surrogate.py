"""A quantity, or the solution at some sensors, as a small and fast function of the random parameters alone."""

import math
from collections.abc import Iterator
from typing import Any, Optional, Union

import numpy as np
from numpy.typing import ArrayLike

from . import sampling
from .compression import orthonormalised, truncated
from .contraction import mean_and_deviation
from .datasets import Floats
from .evaluator import Evaluator
from .function import Function, points_in
from .nodes import Leaf, Nodes, combined
from .sampling import Sampled

Seed = Union[int, np.random.Generator, None]

_SAMPLES = 100_000
_DRAWS_AT_ONCE = 16384  # limits the memory; the draws of a seed depend on it
#: The least unit in which an output's loss is measured: shares of the largest deviation and of the largest mean.
#: Without them a sensor on a Dirichlet face, or one that does not vary, would keep the ranks of rounding errors.
_LEAST_DEVIATION, _LEAST_VARIATION = 1e-3, 1e-10
_SALIB_NAMES = {"uniform": "unif", "normal": "norm", "lognormal": "lognorm", "loguniform": "logunif",
                "triangular": "triang"}


class Surrogate:
    """Maps parameters of shape (..., parameters) to values of shape (...), or (..., sensors). It can be pickled.

    Its values are those of the approximation v, and no single one has a bound. Result.surrogate() makes one.
    """

    def __init__(self, function: Function, sensors: Optional[ArrayLike] = None, *, tol: float = 1e-6,
                 error_bound: Optional[float] = None) -> None:
        """From a function of parameters alone, or from one of space too and `sensors` of shape (n, d).

        Recompression changes each output by at most `tol` times its standard deviation, as a root mean square.
        `error_bound` is one for the function itself, in the same sense.
        """
        if not function.parameters:
            raise ValueError("a surrogate needs random parameters, and there are none; see the keyword parameters")
        if not 0 <= tol < 1:
            raise ValueError(f"tol: it must be at least 0 and below 1, not {tol}")
        self.distributions = function.distributions
        self.parameters = function.parameters
        self.box = function.box[-self.parameters:]
        self.sensors = _sensors(function, sensors)
        nodes, exponent = function.parameter_nodes(self.sensors)
        nodes, shift = orthonormalised(nodes, self.distributions)
        exponent += shift
        (means,), (deviations,) = self._moments(nodes)
        least = max(_LEAST_DEVIATION * deviations.max(), _LEAST_VARIATION * np.abs(means).max())
        if least > 0 and abs(exponent) > 900:
            raise ValueError(f"the values are about 2^{exponent}, which is too near the ends of the range of a double")
        units = np.maximum(deviations, least or 1)
        self._nodes, loss = truncated(nodes, self.distributions, units, tol)
        self._nodes[0] = combined(self._nodes[0], np.ldexp(np.eye(len(units)), exponent if least > 0 else 0))
        self._evaluator = Evaluator(self._nodes)
        self._shape = () if self.sensors is None else (len(self.sensors),)
        #: Of the surrogate itself, computed without sampling.
        self.mean, self.deviation = (row.reshape(self._shape)[()] for row in self._moments(self._nodes))
        #: Bounds the root mean square of what the recompression has changed, for each output.
        self.compression_error = np.ldexp(loss * units, exponent).reshape(self._shape)[()]
        #: Bounds the root mean square of the difference from the exact quantity; None for sensors.
        self.error_bound = None if error_bound is None else error_bound + self.compression_error
        self.max_rank = max((node.array.shape[2] for k, node in self._nodes.items() if k != 0), default=1)

    def _moments(self, nodes: Nodes) -> tuple[Floats, Floats]:
        return mean_and_deviation(nodes, {leaf.coordinate: leaf.moment_rows(self.distributions[leaf.coordinate])[None]
                                          for leaf in nodes.values() if isinstance(leaf, Leaf)}, 0)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_evaluator"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._evaluator = Evaluator(self._nodes)

    def __repr__(self) -> str:
        outputs = "" if self.sensors is None else f" at {len(self.sensors)} sensors"
        return f"<Surrogate of {self.parameters} parameters{outputs}, rank {self.max_rank}>"

    def __call__(self, parameters: ArrayLike) -> Floats:
        """Raises ValueError for a value outside its parameter's interval."""
        array = points_in(self.box, parameters, "parameter")
        values = self._evaluator.one(array) if array.ndim == 1 else self._evaluator.many(
            array.reshape(-1, self.parameters))
        return values.reshape(array.shape[:-1] + self._shape)[()]

    def draw(self, samples: int = _SAMPLES, seed: Seed = 0) -> Floats:
        """Independent draws of the parameters, of shape (samples, parameters). The seed None gives new ones."""
        return np.concatenate(list(self._draws(samples, seed)))

    def sample(self, samples: int = _SAMPLES, seed: Seed = 0) -> Floats:
        """The values at draw(samples, seed)."""
        return np.concatenate([self(block) for block in self._draws(samples, seed)])

    def _draws(self, samples: int, seed: Seed) -> Iterator[Floats]:
        if not (1 <= samples < math.inf and samples == int(samples)):
            raise ValueError(f"samples: a positive whole number is needed, not {samples}")
        random = np.random.default_rng(seed)
        for start in range(0, int(samples), _DRAWS_AT_ONCE):
            count = min(_DRAWS_AT_ONCE, int(samples) - start)
            yield np.array([own.sample(random, count).clip(*side) for own, side in zip(self.distributions, self.box)]).T

    def quantiles(self, probabilities: ArrayLike, samples: int = _SAMPLES, seed: Seed = 0,
                  confidence: float = 0.95) -> Sampled:
        """Sampled quantiles, in the shape of the probabilities and then the sensors."""
        chances = _probabilities("probabilities", probabilities)
        level = float(_probabilities("confidence", confidence))
        return sampling.quantiles(self.sample(samples, seed), chances, level)

    def exceedance(self, levels: ArrayLike, samples: int = _SAMPLES, seed: Seed = 0,
                   confidence: float = 0.95) -> Sampled:
        """The sampled probability of a value above each level, in the shape of the levels and then the sensors."""
        array = np.asarray(levels, dtype=np.float64)
        if np.isnan(array).any():
            raise ValueError("levels: one is not a number")
        level = float(_probabilities("confidence", confidence))
        return sampling.exceedance(self.sample(samples, seed), array, level)

    def salib_problem(self) -> dict[str, Any]:
        """The parameters and their distributions, as the samplers of SALib take them."""
        bounds = []
        for number, own in enumerate(self.distributions, 1):
            if own.kind not in _SALIB_NAMES:
                raise ValueError(f"p{number} has the distribution {own}, which SALib lacks; use draw()")
            first, second, last = *own.arguments[:2], own.arguments[-1]
            bounds.append([first, last, (second - first) / (last - first)] if own.kind == "triangular" else
                          [first, second])
        return {"num_vars": self.parameters, "names": [f"p{j + 1}" for j in range(self.parameters)], "bounds": bounds,
                "dists": [_SALIB_NAMES[own.kind] for own in self.distributions]}


def _sensors(function: Function, sensors: Optional[ArrayLike]) -> Optional[Floats]:
    space = function.box[:-function.parameters]
    if sensors is None:
        if len(space):
            raise ValueError("sensors: they are needed, since the function depends on space")
        return None
    if not len(space):
        raise ValueError("sensors: the function does not depend on space")
    shape = np.shape(sensors)
    if len(space) == 1 and len(shape) == 1:
        sensors = np.asanyarray(sensors)[:, None]
    if np.ndim(sensors) != 2 or 0 in shape or np.shape(sensors)[1] != len(space):
        raise ValueError(f"sensors: the shape must be (n, {len(space)}), not {shape}")
    return points_in(space, sensors).copy()


def _probabilities(name: str, given: ArrayLike) -> Floats:
    array = np.asarray(given, dtype=np.float64)
    if not ((0 < array) & (array < 1)).all():
        raise ValueError(f"{name}: only numbers strictly between 0 and 1 will do, not {given!s}")
    return array

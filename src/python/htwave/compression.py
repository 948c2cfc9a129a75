"""Truncates a function of the parameters by the hierarchical SVD, in the root mean square over their distributions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .datasets import Floats
from .distributions import Distribution
from .nodes import Inner, Leaf, Nodes, combined, unit_scaled

_ROUNDING = 1e-15  # of a leaf's largest singular value; a direction below it is noise
#: Of a leaf's polynomials. A file has many more if the density varies; fewer, on more cells, are faster to evaluate.
_MOST_TERMS = 8
_DEGREE_SHARE = 0.1  # of the squared tolerance, for lowering the degrees
_MOST_BISECTIONS, _FINEST_FIT = 12, 1e-13


def orthonormalised(nodes: Nodes, distributions: Sequence[Distribution]) -> tuple[Nodes, int]:
    """The same function with orthonormal functions at all nodes but the root, and a power of two to multiply it by."""
    result: Nodes = {}
    factors: dict[int, Floats] = {}
    exponent = 0
    for k, node in nodes.items():
        if isinstance(node, Leaf):
            # Combining the leaf's own functions keeps them accurate on cells that have next to no probability.
            _, values, vectors = np.linalg.svd(node.moment_rows(distributions[node.coordinate]), full_matrices=False)
            rank = max(1, int((values > _ROUNDING * values[0]).sum()))
            result[k] = combined(node, vectors[:rank].T / np.where(values[0] > 0, values[:rank], 1))
            factor = values[:rank, None] * vectors[:rank]
        else:
            core = node.products(*(factors.pop(child)[None] for child in node.children))[0]
            basis, factor = np.linalg.qr(core.reshape(-1, core.shape[2]))
            result[k] = replace(node, array=basis.reshape(*core.shape[:2], -1))
        factors[k], shift = unit_scaled(factor)
        exponent += shift
    result[0] = combined(result[0], factors[0])
    return result, exponent


def _projected(leaf: Leaf, distribution: Distribution, breaks: Floats, weight: Floats) -> tuple[Leaf, Floats]:
    """Onto _MOST_TERMS terms on each of these cells, and the mean square that each loses of the leaf times `weight`."""
    x, masses = distribution.rule(breaks, leaf.array.shape[1])
    values, cells = leaf(x), np.searchsorted(breaks[1:-1], x, side="right")
    basis = np.polynomial.legendre.legvander(  # type: ignore
        (2 * x - breaks[cells] - breaks[cells + 1]) / np.diff(breaks)[cells], _MOST_TERMS - 1)
    array, losses = np.empty((len(breaks) - 1, _MOST_TERMS, values.shape[1])), np.empty(len(breaks) - 1)
    for cell in range(len(array)):
        own = cells == cell
        roots = np.sqrt(masses[own])[:, None]
        array[cell] = np.linalg.lstsq(roots * basis[own], roots * values[own], rcond=None)[0]
        losses[cell] = np.sum((roots * (basis[own] @ array[cell] - values[own]) @ weight)**2)
    return Leaf(leaf.coordinate, breaks, array), losses


def _of_low_degree(leaf: Leaf, distribution: Distribution, weight: Floats, budget: float) -> tuple[Leaf, float]:
    """Bisects cells until the squared loss is within the budget, or near the rounding; returns that loss too."""
    budget = max(budget, _FINEST_FIT**2 * float(np.sum(weight**2)))
    fit, losses = _projected(leaf, distribution, leaf.breaks, weight)
    for _ in range(_MOST_BISECTIONS):
        if losses.sum() <= budget:
            break
        middles = (fit.breaks[1:] + fit.breaks[:-1]) / 2
        breaks = np.union1d(fit.breaks, middles[losses > budget / len(losses)])
        fit, losses = _projected(leaf, distribution, breaks, weight)
    return fit, float(losses.sum())


def truncated(nodes: Nodes, distributions: Sequence[Distribution], units: Floats,
              tolerance: float) -> tuple[Nodes, float]:
    """Lower ranks and degrees for orthonormalised nodes, and a bound on what that loses, within the tolerance.

    The loss is the root of the sum of the mean squares of the changes of the root's functions, each in its unit.
    """
    weights = {0: np.diag(1 / units)}
    vectors: dict[int, Floats] = {}
    values: dict[int, Floats] = {}
    for k, node in reversed(nodes.items()):
        if isinstance(node, Inner):
            core = node.array @ weights.pop(k)
            for child, unfolded in zip(node.children, (core, core.swapaxes(0, 1))):
                vectors[child], values[child], _ = np.linalg.svd(unfolded.reshape(len(unfolded), -1),
                                                                 full_matrices=False)
                weights[child] = vectors[child] * values[child]
    # All steps are orthogonal projections. So the squared loss is at most the sum of what each would lose alone, which
    # for a rank is the sum of the squares of the singular values that are dropped.
    high = {k: node for k, node in nodes.items() if isinstance(node, Leaf) and node.array.shape[1] > _MOST_TERMS}
    fits = {k: _of_low_degree(leaf, distributions[leaf.coordinate], weights[k],
                              _DEGREE_SHARE * tolerance**2 / len(high)) for k, leaf in high.items()}
    spent = sum(loss for _, loss in fits.values())
    candidates = np.sort(np.concatenate([[0.0, np.inf], *(own[1:] for own in values.values())]))
    least_kept = candidates[np.searchsorted(np.cumsum(candidates**2), max(tolerance**2 - spent, 0), side="right")]
    kept = {k: vectors[k][:, :max(1, int((own >= least_kept).sum()))] for k, own in values.items()}
    result: Nodes = {}
    for k, node in nodes.items():
        if isinstance(node, Inner):
            node = replace(node, array=node.products(*(kept[child].T[None] for child in node.children))[0])
        elif k in fits:
            node = fits[k][0]
        result[k] = combined(node, kept[k]) if k in kept else node
    return result, float(np.sqrt(spent + np.sum(candidates[candidates < least_kept]**2)))

"""Truncates a function of the parameters by the hierarchical SVD, in the root mean square over their distributions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .datasets import Floats
from .distributions import Distribution
from .nodes import Inner, Leaf, Nodes, combined, unit_scaled

_ROUNDING = 1e-15  # of a leaf's largest singular value; a direction below it is noise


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


def truncated(nodes: Nodes, units: Floats, tolerance: float) -> tuple[Nodes, float]:
    """Lower ranks for orthonormalised nodes, and a bound on what that loses, which is at most the tolerance.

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
    # The squared loss is at most the sum of the squares of all singular values that are dropped.
    candidates = np.sort(np.concatenate([[0.0, np.inf], *(own[1:] for own in values.values())]))
    least_kept = candidates[np.searchsorted(np.cumsum(candidates**2), tolerance**2, side="right")]
    kept = {k: vectors[k][:, :max(1, int((own >= least_kept).sum()))] for k, own in values.items()}
    result: Nodes = {}
    for k, node in nodes.items():
        if isinstance(node, Inner):
            node = replace(node, array=node.products(*(kept[child].T[None] for child in node.children))[0])
        result[k] = combined(node, kept[k]) if k in kept else node
    return result, float(np.linalg.norm(candidates[candidates < least_kept]))

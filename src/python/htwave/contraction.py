"""Removes coordinates from a function, exactly: by values, by integrals, or into a mean and a variance."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Optional

import numpy as np

from .datasets import Floats
from .nodes import Inner, Leaf, Nodes, combined, unit_scaled


def contracted(nodes: Nodes, rows: Mapping[int, Floats]) -> tuple[Nodes, int]:
    """The function of the coordinates that have no `rows`, numbered anew, and a power of two to multiply it by.

    The rows, of shape (n, rank), stand in for a coordinate's leaf. The new root has a function for each of the n.
    """
    kept = sorted(node.coordinate for node in nodes.values() if isinstance(node, Leaf) and node.coordinate not in rows)
    numbers = {coordinate: number for number, coordinate in enumerate(kept)}
    result: Nodes = {}
    exponent = 0
    # What an old node has become: a new one, or None for the constant 1, and for each of the n the matrix that makes
    # the old functions of the new ones.
    parts: dict[int, tuple[Optional[int], Floats]] = {}
    new: Optional[int]
    for k, node in nodes.items():
        rank = node.array.shape[2]
        if isinstance(node, Inner):
            (first, first_matrices), (second, second_matrices) = (parts.pop(child) for child in node.children)
            products = node.products(first_matrices, second_matrices)
            count, *ranks, _ = products.shape
            matrices = products.reshape(count, -1, rank)
            if first is None or second is None:
                new = second if first is None else first
            else:
                basis, triangle = np.linalg.qr(matrices.swapaxes(0, 1).reshape(-1, count * rank))
                new, matrices = k, triangle.reshape(-1, count, rank).swapaxes(0, 1)
                result[k] = Inner((first, second), basis.reshape(*ranks, -1))
        elif node.coordinate in rows:
            new, matrices = None, rows[node.coordinate][:, None]
        else:
            new, matrices = k, np.eye(rank)[None]
            result[k] = replace(node, coordinate=numbers[node.coordinate])
        matrices, shift = unit_scaled(matrices)
        parts[k] = new, matrices
        exponent += shift
    assert new is not None
    result[new] = combined(result[new], matrices[:, :, 0].T)
    places = {k: place for place, k in enumerate(reversed(result))}
    return {places[k]: node if isinstance(node, Leaf) else
            replace(node, children=(places[node.children[0]], places[node.children[1]]))
            for k, node in result.items()}, exponent


def mean_and_deviation(nodes: Nodes, rows: Mapping[int, Floats], exponent: int) -> tuple[Floats, Floats]:
    """Both of shape (n, the root's rank), from each coordinate's moment rows (n, rows, rank), where n may be 1.

    A value is its own only moment row. The mean is kept apart from the start, so that nothing cancels.
    """
    messages: dict[int, Floats] = {}
    exponents = np.array([exponent])
    for k, node in nodes.items():
        if isinstance(node, Leaf):
            moments = rows[node.coordinate]
        else:
            products = node.products(*(messages.pop(child) for child in node.children))
            moments = products.reshape(len(products), -1, products.shape[3])
            if k != 0 and moments.shape[1] > moments.shape[2] + 1:
                moments = np.concatenate([moments[:, :1], np.linalg.qr(moments[:, 1:], mode="r")], axis=1)
        shifts = np.frexp(np.abs(moments).max(axis=(1, 2)))[1]
        messages[k] = np.ldexp(moments, -shifts[:, None, None])
        exponents = exponents + shifts
    root = messages[0]
    return np.ldexp(root[:, 0], exponents[:, None]), np.ldexp(np.linalg.norm(root[:, 1:], axis=1), exponents[:, None])

"""Files with a /solution group and a slow reference for their values, which shares nothing with the product."""

import h5py
import numpy as np
from numpy.polynomial import Legendre


def write_solution(file, children, nodes, exponent):
    """`nodes` holds a transfer array or the pair (breaks, legendre) for each row of `children`."""
    file.attrs.update(format="htwave", format_version=1)
    group = file.create_group("solution")
    group.attrs.update(dim=(len(children) + 1) // 2, exponent=exponent)
    group["children"] = np.array(children)
    for k, node in enumerate(nodes):
        if children[k][0] < 0:
            group[f"node/{k}/breaks"], group[f"node/{k}/legendre"] = node
        else:
            group[f"node/{k}/transfer"] = node


def tree(coordinates, split):
    """The children in preorder; split(n) of a node's n coordinates go to its first child."""
    children, pending = [], [(list(coordinates), None)]
    while pending:
        mine, slot = pending.pop()
        if slot:
            children[slot[0]][slot[1]] = len(children)
        if len(mine) > 1:
            cut = split(len(mine))
            pending += [(mine[cut:], (len(children), 1)), (mine[:cut], (len(children), 0))]
        children.append([-1, int(mine[0])])
    return children


class RandomFunction:
    """A random tree, order of coordinates, box, cells, degrees and ranks."""

    exponent = -3

    def __init__(self, dim, seed):
        random = self.random = np.random.default_rng(seed)
        self.children = tree(random.permutation(dim), lambda n: random.integers(1, n))
        self.box = random.uniform([-2, 0.5], [-1, 3], (dim, 2))
        ranks = [1, *random.integers(2, 5, 2 * dim - 2)]
        self.nodes = []
        for (first, second), rank in zip(self.children, ranks):
            if first < 0:
                breaks = np.sort([*self.box[second], *random.uniform(*self.box[second], random.integers(0, 5))])
                self.nodes.append((breaks, random.normal(size=(len(breaks) - 1, random.integers(2, 8), rank))))
            else:
                self.nodes.append(random.normal(size=(ranks[first], ranks[second], rank)))

    def write(self, path, mode="w"):
        with h5py.File(path, mode) as file:
            file.pop("solution", None)
            write_solution(file, self.children, self.nodes, self.exponent)

    def points(self, count):
        return self.random.uniform(*self.box.T, (count, len(self.box)))

    def __call__(self, point, derivative=None):
        """The value or one partial derivative. A coordinate that is None is integrated over."""
        return 2.0**self.exponent * self._node(0, point, derivative)[0]

    def _node(self, k, point, derivative):
        first, second = self.children[k]
        if first >= 0:
            below = [self._node(child, point, derivative) for child in (first, second)]
            return np.einsum("s,t,stq->q", *below, self.nodes[k])
        breaks, legendre = self.nodes[k]
        cells = [[Legendre(column, domain=breaks[c:c + 2]) for column in block.T] for c, block in enumerate(legendre)]
        if (x := point[second]) is None:
            return np.sum([[np.diff(p.integ()(p.domain))[0] for p in cell] for cell in cells], axis=0)
        cell = cells[sum(breaks[1:-1] <= x)]
        return np.array([p.deriv(int(derivative == second))(x) for p in cell])


def write_parabolas(path, dim, split, exponent=0, height=1.0, mode="w"):
    """2^exponent times the product of height * 4 x (1 - x) over the unit cube."""
    children = tree(range(dim), split)
    leaf = np.array([0.0, 1.0]), height * np.array([2 / 3, 0, -2 / 3]).reshape(1, 3, 1)
    with h5py.File(path, mode) as file:
        file.pop("solution", None)
        write_solution(file, children, [leaf if row[0] < 0 else np.ones((1, 1, 1)) for row in children], exponent)

"""Reads datasets by h5py's low-level calls, which take a fifth of the time for small ones, and lists groups."""

from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def read_floats(group: h5py.Group, path: str) -> Floats:
    dataset = h5py.h5d.open(group.id, path.encode())
    array = np.empty(dataset.shape)
    if array.size:
        dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, array, h5py.h5t.NATIVE_DOUBLE)
    return array


def member_names(group: h5py.Group) -> list[str]:
    """In alphabetical order. If HDF5 is left to sort them, it crashes on a damaged group."""
    names: list[bytes] = []
    group.id.links.iterate(names.append, order=h5py.h5.ITER_NATIVE)
    return sorted(name.decode() for name in names)


def attribute_names(group: h5py.Group) -> list[str]:
    """As member_names."""
    names: list[bytes] = []
    h5py.h5a.iterate(group.id, names.append, order=h5py.h5.ITER_NATIVE)
    return sorted(name.decode() for name in names)


def optional(holder: Any, name: str, default: Any) -> Any:
    """A member of a group, or an attribute. h5py's get() would also give the default for one that is damaged."""
    return holder[name] if name in holder else default

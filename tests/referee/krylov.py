"""GMRES without restarts, on arrays of any shape."""

import numpy as np

from .products import Unjudged

MOST_STEPS = 400


def gmres(action, load, tolerance):
    """The x with action(x) = load, up to this relative residual."""
    size = np.linalg.norm(load)
    if size == 0:
        return load
    basis, hessenberg = np.empty((MOST_STEPS + 1, load.size)), np.zeros((MOST_STEPS + 1, MOST_STEPS))
    basis[0] = load.ravel() / size
    normal = np.ones(1)  # to the columns of the Hessenberg matrix; the relative residual is 1 over its length
    for k in range(1, MOST_STEPS + 1):
        image, column = action(basis[k - 1].reshape(load.shape)).ravel(), hessenberg[:, k - 1]
        for _ in range(2):
            overlaps = basis[:k] @ image
            image = image - overlaps @ basis[:k]
            column[:k] += overlaps
        column[k] = max(np.linalg.norm(image), 1e-100)
        basis[k] = image / column[k]
        normal = np.append(normal, -(normal @ column[:k]) / column[k])
        if np.linalg.norm(normal) * tolerance >= 1:
            coefficients = np.linalg.lstsq(hessenberg[:k + 1, :k], size * np.eye(k + 1)[0], rcond=None)[0]
            return (coefficients @ basis[:k]).reshape(load.shape)
    raise Unjudged("GMRES does not converge")

"""Quantities on faces and Sobol indices, as keywords and in results."""

import htwave as hw
import pytest


def test_faces_and_indices_are_found_by_name():
    # With the ambient value a = 3 + p1 + p2 / 2 and h = 1, u = a x / 2.
    ambient = ["3+p1", hw.Local(lambda p: p / 2, [2])]
    result = hw.solve(dim=1, parameters=2, boundary="DR", robin=1, rhs=0, ambient=ambient,
                      flux=["x1=0", "x1=1"], face_mean="x1=1", sobol=True, tol=1e-5, quiet=True)
    assert list(result.quantities) == list(result.sobol) == ["flux through x1=0", "flux through x1=1", "mean on x1=1"]
    for (name, indices), mean in zip(result.sobol.items(), (-1.5, 1.5, 1.5)):
        assert float(result.quantities[name].lower) == pytest.approx(mean, rel=1e-7)
        for kind in (indices.first, indices.total):
            for (lower, upper), share in zip(kind, (0.8, 0.2), strict=True):
                assert share - 1e-3 < float(lower) <= share <= float(upper) < share + 1e-3

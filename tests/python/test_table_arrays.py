"""Tables from arrays, and the Karhunen-Loeve terms of a covariance."""

import numpy as np
import pytest

import htwave


def test_arrays_are_tables():
    """With u(0) = 0 and a unit flux at the other end, the energy is the integral of 1 / k."""
    rod = dict(dim=1, conductivity="k(x1)", rhs=0, boundary="DN", neumann=1, tol=1e-7)
    for table, exact in [(htwave.Table([0, 0.3, 1], [2, 5], interpolation="constant"), 0.3 / 2 + 0.7 / 5),
                         (([1, 0], [2, 1]), np.log(2)), (np.array([1, 2]), np.log(2))]:
        energy = htwave.solve(table={"k": table}, **rod).energy
        assert float(energy.lower) * (1 - 1e-12) <= exact <= float(energy.upper) * (1 + 1e-12)
    for table, cause in [([[1, 2], [3]], "ragged"), (([0, 1, 0.5], [1, 2, 3]), "not sorted"), ([1, np.nan], "finite"),
                         (([0, 0.5], [1, 2]), "smaller than the box"), (([0, 1], [1, 2, 3]), "shape")]:
        with pytest.raises(ValueError, match=cause):
            htwave.solve(table={"k": table}, **rod)


@pytest.mark.parametrize("covariance, power, terms", [("exponential", 1, 400), ("gaussian", 2, 40)])
def test_terms_add_up_to_the_covariance(covariance, power, terms):
    field = htwave.karhunen_loeve([(-1, 2), (0, 1)], [2, 1.5], terms, covariance=covariance, variance=3)
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(-1, 2, 17)[1::2], np.linspace(0, 1, 17)[1::2]))
    names = {name: lambda s, table=table: np.interp(s, table.coordinates[0], table.values)
             for name, table in field.table.items()}
    psi = np.array([eval(term, {"x1": x, "x2": y, "sin": np.sin, "cos": np.cos, **names}) for term in field.terms])
    exact = 3 * np.exp(-abs((x[:, None] - x) / 2) ** power - abs((y[:, None] - y) / 1.5) ** power)
    # What the terms lack is a covariance too, so none of its entries is above its largest variance.
    missed = exact - psi.T @ psi
    assert abs(missed).max() <= missed.diagonal().max() + 1e-9
    assert missed.diagonal().mean() / 3 == pytest.approx(1 - field.share, rel=0.3, abs=1e-6)
    assert field.share > 0.98 and list(field.eigenvalues) == sorted(field.eigenvalues, reverse=True)


def test_a_field_is_a_formula():
    field = htwave.karhunen_loeve((0, 1), 0.5, 3, covariance="gaussian", variance=0.1)
    result = htwave.solve(dim=1, parameters=field.parameters, table=field.table, rhs=f"({field.formula})^2",
                          boundary="NN", reaction=1, quantity=1, tol=1e-3, quiet=True)
    # The mean of u is that of f, and a uniform parameter has the variance 1/3.
    assert float(result.quantities["1"].lower) == pytest.approx(0.1 * field.share / 3, rel=1e-4)
    with pytest.raises(ValueError, match="above rounding"):
        htwave.karhunen_loeve((0, 1), 10, 50, covariance="gaussian")

#include "space/elements.hpp"

#include <cmath>

#include "basis/legendre.hpp"
#include "core/counters.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

/// Calls entry(coefficient, unknown, factor) for the map from a cell's unknowns to the Legendre coefficients of the
/// values.
template <class Entry>
void value_map(Size degree, double width, const Entry& entry) {
  const double root = std::sqrt(width);
  for (Size m = 1; m < degree; ++m) {
    const double link = legendre_link(m);
    entry(m - 1, m - 1, -width * link);
    entry(m + 1, m - 1, width * legendre_link(m + 1));
  }
  entry(0, degree - 1, root / 2);
  entry(1, degree - 1, root * legendre_link(1));
  entry(0, degree, root);
}

/// The same for the coefficients of the slopes.
template <class Entry>
void slope_map(Size degree, double width, const Entry& entry) {
  for (Size m = 1; m < degree; ++m) entry(m, m - 1, 1.0);
  entry(0, degree - 1, 1 / std::sqrt(width));
}

void add_row_of(double factor, View from, Size source, MutableView to, Size target) {
  for (Size k = 0; k < from.columns; ++k) to(target, k) += factor * from(source, k);
}

/// An entry of a map that adds the map's transpose times `moments` to `loads`.
auto transposed_into(View moments, MutableView loads) {
  return [=](Size coefficient, Size unknown, double factor) {
    if (coefficient < moments.rows) add_row_of(factor, moments, coefficient, loads, unknown);
  };
}

auto applied_into(View unknowns, MutableView coefficients) {
  return [=](Size coefficient, Size unknown, double factor) {
    add_row_of(factor, unknowns, unknown, coefficients, coefficient);
  };
}

/// One of these maps on a cell, by its rows.
class CellMap {
 public:
  explicit CellMap(Size coefficients) : rows_(coefficients) {}

  /// Takes the entries that `map` passes to its argument.
  template <class Map>
  void assign(const Map& map) {
    for (Row& row : rows_) row.count = 0;
    map([&](Size coefficient, Size unknown, double factor) {
      Row& row = rows_[coefficient];
      row.entries[row.count++] = {unknown, factor};
    });
  }

  /// Adds map' form map to `target`.
  void add_congruent(View form, MutableView target) const {
    for (Size m = 0; m < form.rows; ++m) {
      for (Size n = 0; n < form.rows; ++n) {
        if (form(m, n) != 0) add_pair(m, n, form(m, n), target);
      }
    }
  }
  /// The same for the identity.
  void add_square(MutableView target) const {
    for (Size m = 0; m < std::ssize(rows_); ++m) add_pair(m, m, 1, target);
  }

 private:
  struct Row {
    std::array<std::pair<Size, double>, 3> entries{};  // unknowns and factors
    std::size_t count = 0;
  };

  void add_pair(Size m, Size n, double value, MutableView target) const {
    for (const auto& [row, first] : std::span(rows_[m].entries).first(rows_[m].count)) {
      for (const auto& [column, second] : std::span(rows_[n].entries).first(rows_[n].count))
        target(row, column) += first * value * second;
    }
  }

  std::vector<Row> rows_;
};

}  // namespace

Elements::Elements(Grid grid, const Ends& ends, const CellForms& slope_form, const CellForms& value_form,
                   const std::optional<CellForms>& mass)
    : grid_(std::move(grid)),
      ends_(ends),
      mass_roots_(mass ? std::optional(square_roots(*mass)) : std::nullopt),
      form_(CellForms::diagonal(Vector(grid_.cells()), value_form.terms)),
      mass_(form_) {
  CellMap values(degree() + 1);
  CellMap slopes(degree());
  for (Size cell = 0; cell < grid_.cells(); ++cell) {
    const double width = grid_.width(cell);
    values.assign([&](const auto& entry) { value_map(degree(), width, entry); });
    slopes.assign([&](const auto& entry) { slope_map(degree(), width, entry); });
    slopes.add_congruent(slope_form.on(cell).block(0, 0, degree(), degree()), form_.on(cell));
    values.add_congruent(value_form.on(cell), form_.on(cell));
    if (mass) {
      values.add_congruent(mass->on(cell).block(0, 0, degree() + 1, degree() + 1), mass_.on(cell));
    } else {
      values.add_square(mass_.on(cell));
    }
  }
}

Matrix Elements::loads(const Functionals& functionals) const {
  Matrix result(form_.blocks.rows(), std::max(functionals.plain.columns(), functionals.flux.columns()));
  for (Size cell = 0; cell < grid_.cells(); ++cell) {
    const MutableView target = result.view().row_range(cell * form_.terms, form_.terms);
    value_map(degree(), grid_.width(cell), transposed_into(functionals.plain.on(cell), target));
    slope_map(degree(), grid_.width(cell), transposed_into(functionals.flux.on(cell), target));
  }
  return result;
}

Continuous Elements::functions(View unknowns) const {
  Continuous f{Cellwise::zero(grid_, degree() + 1, unknowns.columns),
               Cellwise::zero(grid_, degree(), unknowns.columns)};
  for (Size cell = 0; cell < grid_.cells(); ++cell) {
    const View source = unknowns.row_range(cell * form_.terms, form_.terms);
    value_map(degree(), grid_.width(cell), applied_into(source, f.values.on(cell)));
    slope_map(degree(), grid_.width(cell), applied_into(source, f.slopes.on(cell)));
  }
  return f;
}

Matrix Elements::isometric_values(View unknowns) const {
  Cellwise values = Cellwise::zero(grid_, degree() + 1, unknowns.columns);
  for (Size cell = 0; cell < grid_.cells(); ++cell)
    value_map(degree(), grid_.width(cell),
              applied_into(unknowns.row_range(cell * form_.terms, form_.terms), values.on(cell)));
  return mass_roots_ ? (*mass_roots_ * values).coefficients : std::move(values.coefficients);
}

// The upper value is the sum of the last cell's rise and its lower value.
CellForms Elements::form() const {
  CellForms whole = form_;
  whole.on(0)(degree(), degree()) += ends_.springs[0];
  for (const Size i : {degree() - 1, degree()}) {
    for (const Size j : {degree() - 1, degree()}) whole.on(whole.cells() - 1)(i, j) += ends_.springs[1];
  }
  return whole;
}

Matrix Elements::apply(Matrix unknowns, double shift) const {
  CellForms shifted = form();
  add(shift, mass_.blocks, shifted.blocks.view());
  return (shifted * Cellwise{grid_, form_.terms, std::move(unknowns)}).coefficients;
}

Vector Elements::tail_energies(View unknowns, Size kept, double shift) const {
  Vector energies(grid_.cells());
  for (Size cell = 0; cell < grid_.cells(); ++cell) {
    for (Size m = kept - 1; m < degree() - 1; ++m) {
      const std::span<const double> row = unknowns.row(cell * form_.terms + m);
      energies[cell] += (form_.on(cell)(m, m) + shift * mass_.on(cell)(m, m)) * dot(row, row);
    }
  }
  return energies;
}

// Once the bubbles are gone, a cell has the energy m a^2 + 2 n a r + c r^2 in its lower value a and its rise r. All
// cells below it add to m. With a = b - r for the upper value b, the least energy over r is (m c - n^2) / D b^2, where
// D = m - 2 n + c.
ElementSolver::ElementSolver(const Elements& elements, double shift)
    : elements_(&elements),
      fixed_(elements.ends_.is_periodic ? std::array{true, true} : elements.ends_.fixed),
      factors_(elements.form_) {
  add(shift, elements.mass_.blocks, factors_.blocks.view());
  const Size rise = elements.degree() - 1;
  double below = elements.ends_.springs[0];
  links_.reserve(factors_.cells());
  for (Size cell = 0; cell < factors_.cells(); ++cell) {
    const MutableView block = factors_.on(cell);
    eliminate(block, rise);
    const double c = block(rise, rise);
    const double n = block(rise, rise + 1);
    const double m = block(rise + 1, rise + 1) + below;
    const double total = m - 2 * n + c;
    const bool is_fixed = cell == 0 && fixed_[0];
    links_.push_back(is_fixed ? Link{} : Link{std::sqrt(total), (m - n) / total, (c - n) / total});
    below = is_fixed ? c : m * (c / total) - n * (n / total);
  }
  last_root_ = std::sqrt(below + elements.ends_.springs[1]);
  if (elements.ends_.is_periodic) join_ends(shift);
}

// One more step of Cholesky's factorisation, for the constant function.
void ElementSolver::join_ends(double shift) {
  Matrix one(factors_.blocks.rows(), 1);
  for (Size row = factors_.terms - 1; row < one.rows(); row += factors_.terms) one(row, 0) = 1;
  const Matrix loads = elements_->apply(one, shift);
  constant_ = ladder_coordinates(loads);
  const double whole = dot(loads.values(), one.values());
  constant_.values().back() =
      std::sqrt(std::max(whole - squared_norm(constant_), std::numeric_limits<double>::epsilon() * whole));
}

Matrix ElementSolver::coordinates(Matrix loads) const {
  if (constant_.size() == 0) return ladder_coordinates(std::move(loads));
  Matrix total(1, loads.columns());
  for (Size row = factors_.terms - 1; row < loads.rows(); row += factors_.terms)
    add(1, loads.view().row_range(row, 1), total.view());
  Matrix result = ladder_coordinates(std::move(loads));
  multiply(transpose(constant_), result, total.view(), -1, 1);
  add(1 / constant_.values().back(), total, result.view().row_range(result.rows() - 1, 1));
  return result;
}

Matrix ElementSolver::unknowns(View coordinates) const {
  if (constant_.size() == 0) return ladder_unknowns(coordinates);
  Matrix level(coordinates.row_range(coordinates.rows - 1, 1));
  scale(level.view(), 1 / constant_.values().back());
  Matrix rest(coordinates);
  multiply(constant_, level, rest.view(), -1, 1);
  Matrix result = ladder_unknowns(rest.view().row_range(0, rest.rows() - 1));
  for (Size row = factors_.terms - 1; row < result.rows(); row += factors_.terms)
    add(1, level, result.view().row_range(row, 1));
  return result;
}

Matrix ElementSolver::ladder_coordinates(Matrix loads) const {
  const Size terms = factors_.terms;
  const Size bubbles = terms - 2;
  Matrix result(elements_->dimension(), loads.columns());
  Vector carried(loads.columns());  // the load on a cell's lower value from the cells below
  Size row = 0;
  for (Size cell = 0; cell < factors_.cells(); ++cell) {
    const MutableView block = loads.view().row_range(cell * terms, terms);
    substitute_forwards(factors_.on(cell), bubbles, block);
    copy(block.row_range(0, bubbles), result.view().row_range(row, bubbles));
    row += bubbles;
    const Link& link = links_[cell];
    for (Size k = 0; k < loads.columns(); ++k) {
      const double on_rise = block(bubbles, k);
      const double on_value = block(bubbles + 1, k) + carried[k];
      if (link.root != 0) result(row, k) = (on_rise - on_value) / link.root;
      carried[k] = link.rise_share * on_rise + link.value_share * on_value;
    }
    row += link.root != 0 ? 1 : 0;
  }
  for (Size k = 0; k < loads.columns() && !fixed_[1]; ++k) result(row, k) = carried[k] / last_root_;
  count_flops(static_cast<double>(loads.size() * terms));
  return result;
}

Matrix ElementSolver::ladder_unknowns(View coordinates) const {
  const Size terms = factors_.terms;
  const Size bubbles = terms - 2;
  Matrix result = Matrix::uninitialised(factors_.blocks.rows(), coordinates.columns);
  Vector upper(coordinates.columns);
  Size row = coordinates.rows - (fixed_[1] ? 0 : 1);
  for (Size k = 0; k < coordinates.columns && !fixed_[1]; ++k) upper[k] = coordinates(row, k) / last_root_;
  for (Size cell = factors_.cells() - 1; cell >= 0; --cell) {
    const MutableView block = result.view().row_range(cell * terms, terms);
    const Link& link = links_[cell];
    row -= link.root != 0 ? 1 : 0;
    for (Size k = 0; k < coordinates.columns; ++k) {
      const double own = link.root != 0 ? coordinates(row, k) / link.root : 0;
      block(bubbles, k) = link.rise_share * upper[k] + own;
      block(bubbles + 1, k) = upper[k] = link.value_share * upper[k] - own;
    }
    row -= bubbles;
    copy(coordinates.row_range(row, bubbles), block.row_range(0, bubbles));
    substitute_backwards(factors_.on(cell), bubbles, block);
  }
  count_flops(static_cast<double>(result.size() * terms));
  return result;
}

}  // namespace htwave

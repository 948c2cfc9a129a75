// Dirichlet data as a continuous function on the box. See "Dirichlet data" in docs/bound.md.
#include <algorithm>
#include <cmath>

#include "formula/encloser.hpp"
#include "formula/program.hpp"
#include "function/cancellation.hpp"
#include "function/measure.hpp"
#include "function/resolve_coefficient.hpp"
#include "linalg/products.hpp"
#include "operator/load_parts.hpp"
#include "operator/log_field.hpp"
#include "operator/residual.hpp"
#include "operator/sparse_tensor.hpp"
#include "parallel/decisions.hpp"
#include "problem/distributions.hpp"
#include "tensor/energy.hpp"

namespace htwave {
namespace {

constexpr double corner_rounding = 1e-14;  // of the data on a face; so much of them may be left where it meets another
constexpr int size_samples = 7;
constexpr double switch_rounding = 4e-15;  // of a time; data that switch so near to it are taken to switch then
constexpr double earliest_time = 1e-290;
/// Where a potential exceeds this multiple of the stiffness, it may count by its integral, as a spring does.
constexpr double peak_height = 1e8;
constexpr double finest_peak_accuracy = 1e-12;  // to which a peak tightens the fits

/// The integral of V w^2 is at most `level` times that of w^2, plus `peaks` times the largest value of w^2.
struct PotentialBound {
  double level = 0;
  double peaks = 0;
};

PotentialBound potential_bound(const Line& line) {
  const Coefficient& potential = line.potential();
  PotentialBound split;
  for (Size cell = 0; cell < potential.grid().cells(); ++cell) {
    if (potential.largest[cell] > peak_height * line.stiffness().maximum()) {
      split.peaks += potential.largest[cell] * potential.grid().width(cell);
    } else {
      split.level = std::max(split.level, potential.largest[cell]);
    }
  }
  return peak_height * split.peaks < potential.maximum() ? split : PotentialBound{potential.maximum(), 0};
}

double l2_norm_of(const Cellwise& f) {
  return root_of(f, [](const Cellwise& g) { return squared_norm(g.coefficients); });
}

/// A magnitude that the function is sure to reach.
double reached_size(const FunctionTable& table, int function, const Side& side) {
  double size = 0;
  for (int k = 0; k <= size_samples; ++k) {
    const Range value = table.value(function, std::lerp(side.lower, side.upper, static_cast<double>(k) / size_samples));
    if (is_bounded(value)) size = std::max(size, abs(value).lower());
  }
  return size;
}

/// Data such as (x1 == 1) sin(pi x2) pick a face by a condition. If the product vanishes on the Dirichlet faces of all
/// other coordinates, only the factor's two end values matter, and a straight line takes its place. To vanish is to be
/// rounding noise beside the data that stay.
void straighten_conditions(const std::span<const Side> sides, FunctionTable& table, SparseSum::Product& product) {
  const auto at_end = [&](const SparseSum::Factor& factor, int end) {
    return table.value(factor.function, end == 0 ? sides[factor.coordinate].lower : sides[factor.coordinate].upper);
  };
  const auto is_fixed = [&](int i, int end) {
    return i < std::ssize(sides) && sides[i].boundary.at(end) == Boundary::dirichlet;
  };
  for (SparseSum::Factor& factor : product.factors) {
    const int i = factor.coordinate;
    const Expression* formula = table[factor.function].formula();
    if (formula == nullptr || !has_condition(*formula) || !(is_fixed(i, 0) || is_fixed(i, 1))) continue;
    const std::array ends{at_end(factor, 0), at_end(factor, 1)};
    if (!is_bounded(ends[0]) || !is_bounded(ends[1])) continue;
    const double kept = std::max(is_fixed(i, 0) ? abs(ends[0]).lower() : 0, is_fixed(i, 1) ? abs(ends[1]).lower() : 0);
    const double changed =
        std::max({norm(table.range(factor.function, {sides[i].lower, sides[i].upper})), norm(ends[0]), norm(ends[1])});
    bool vanishes = true;
    for (int face = 0; face < 2 * std::ssize(sides) && vanishes; ++face) {
      const int j = face / 2;
      if (j == i || !is_fixed(j, face % 2)) continue;
      const auto other = std::ranges::find(product.factors, j, &SparseSum::Factor::coordinate);
      const double left = other != product.factors.end() ? norm(at_end(*other, face % 2)) : HUGE_VAL;
      vanishes =
          left == 0 || (std::isfinite(left) &&
                        left * changed <= corner_rounding * kept * reached_size(table, other->function, sides[j]));
    }
    if (!vanishes) continue;
    const auto constant = [](const Range& value) {
      return Expression::uncertain(median(value), distance_bound(value, median(value)));
    };
    const Expression share = (Expression::variable(0) - sides[i].lower) / (sides[i].upper - sides[i].lower);
    factor.function = table.number(constant(ends[0]) * (1 - share) + constant(ends[1]) * share);
  }
}

/// Data that equal a constant on the faces become that constant. Otherwise a constant solution would be a difference of
/// two functions with energy, and have no relative error.
void flatten_constant(const std::span<const Side> sides, const FunctionTable& table, SparseSum& sum) {
  const Vector parts = decided([&] {
    const std::optional<Scaled> value = constant_on_faces(sum, table, sides);
    return value ? Vector{value->mantissa(), static_cast<double>(value->exponent())} : Vector{};
  });
  if (parts.empty()) return;
  sum.products.clear();
  if (parts[0] != 0) sum.products.push_back({Scaled(parts[0], static_cast<std::int64_t>(parts[1])), {}});
}

/// With each condition that is decided within the span replaced by its value. A slab ends where the data switch, and
/// what they are at that very time does not matter.
Expression decided_within(const Expression& formula, const Span& span) {
  if (!formula.uses(0) || formula.operands().empty()) return formula;
  if (is_comparison(formula.operation()) || formula.operation() == Operation::floor) {
    const Range inside(std::max(span.lower * (1 + switch_rounding), earliest_time), span.upper * (1 - switch_rounding));
    if (const Range value = Encloser(formula).values({inside}).range; width(value) == 0) return value.lower();
  }
  std::vector<Expression> operands;
  for (const Expression& operand : formula.operands()) operands.push_back(decided_within(operand, span));
  return formula.with_operands(operands);
}

/// A term that does not separate is fitted in L2 without the densities. This bounds what they make of its error.
double largest_root(const Operator& op, std::span<const Term> terms) {
  double largest = 1;
  for (const Term& term : terms) {
    double product = 1;
    for (const int i : term.coordinates) {
      Cellwise negated = density_root(op.coordinate(i).distribution);
      scale(negated.coefficients.view(), -1);
      if (!is_uniform(op.coordinate(i).distribution)) product *= -std::ranges::min(lower_bounds(negated));
    }
    largest = std::max(largest, product);
  }
  return largest;
}

/// The mixing of the image's columns at a leaf: for each state and each column of the lifting, a bound on what the
/// other coordinates hold beside it. A pole sets the operator's unit, and then these are far from 1.
Matrix image_mixing(const Operator& op, const Lifting& lifting, int node, const Matrix& outer) {
  const Vector norms = column_norms(lifting.function.leaf(node).coefficients);
  const double value = op.data_space().norms.value;
  Vector weights;
  for (Size state = 0; state < op.cores().states(node); ++state) {
    const SizeByDerivatives& partner = op.partners(node)[state];
    for (Size j = 0; j < std::ssize(norms); ++j) {
      // The crude size adds up products without their signs, so it bounds each of them.
      const double energy = norms[j] > 0 ? lifting.size / norms[j] : 0;
      weights.push_back(state < TreeOperator::complete_state
                            ? op.equivalence().upper * energy / value
                            : (partner[0] + partner[test_derivative] / value) * std::sqrt(std::abs(outer(j, j))) +
                                  (partner[trial_derivative] + partner[trial_derivative | test_derivative] / value) *
                                      energy);
    }
  }
  Matrix mixing = Matrix::identity(std::ssize(weights));
  scale_rows(mixing.view(), weights);
  return mixing;
}

}  // namespace

std::optional<Lifting> lifting_of(const Operator& op, std::span<const Side> sides, std::span<const Term> terms,
                                  double accuracy, std::int64_t& exponent) {
  const Tree& tree = op.tree();
  FunctionTable table;
  SparseSum sum;
  deciding_once(tree.comm(), [&] {
    sum =
        Expander(table, op.data_space().spans, op.dim(), FitNorm::slopes, accuracy, "--dirichlet").expand(terms, true);
    for (SparseSum::Product& product : sum.products) straighten_conditions(sides, table, product);
    flatten_constant(sides, table, sum);
  });
  if (sum.products.empty() && sum.pairs.empty()) return std::nullopt;
  const auto over_lines = [&](const auto& value) {
    return [&, value](int node) { return tree[node].is_leaf() ? value(op.line(node)) : 0.0; };
  };
  const double stiffness =
      tree.max(over_lines([](const Line& line) { return line.stiffness().maximum() / line.mass().maximum(); }));
  const double peaks = tree.sum(over_lines([](const Line& line) { return potential_bound(line).peaks; }));
  // A pole magnifies the errors of the fits.
  const double fit_accuracy =
      std::max(accuracy / std::sqrt(1 + peaks / stiffness), std::min(accuracy, finest_peak_accuracy * tree.dim()));
  std::map<std::tuple<int, double, double, bool, Distribution>, LeafColumn> known;
  const auto column_at = [&](int node, int function) {
    const Span span = op.span(tree[node].begin);
    const bool is_parameter = op.coordinate(tree[node].begin).kind == Coordinate::Kind::parameter;
    const Distribution& distribution = op.coordinate(tree[node].begin).distribution;
    const auto [entry, is_new] = known.try_emplace({function, span.lower, span.upper, is_parameter, distribution});
    LeafColumn& column = entry->second;
    if (!is_new) return column;
    const Univariate& f = table[function];
    if (!is_uniform(distribution)) {
      const double largest = norm(table.range(function, span));
      const CoefficientAim aim{fit_accuracy / tree.dim(), std::isnormal(largest) ? largest : 1, scan_level(tree.dim()),
                               "--dirichlet"};
      return column = measured_column(resolve_coefficient(f, span, aim), distribution, l2_norm_of);
    }
    if (function == FunctionTable::one || f.fitted() != nullptr) {
      column.value.plain = f.fitted() != nullptr ? *f.fitted() : Cellwise::steps(span.grid(), {1.0});
    } else {
      std::function<double(std::span<const double>)> whole = [one = f.callable()](std::span<const double> x) {
        return one(x[0]);
      };
      if (const Expression* formula = f.formula())
        whole = Formula(op.coordinate(tree[node].begin).is_time() ? decided_within(*formula, span) : *formula);
      const LocalFit fit = fit_locally(whole, {&span, 1}, FitNorm::slopes, fit_accuracy / tree.dim(), "--dirichlet");
      column = {{*fit.factors[0][0].function, {}}, {}, {fit.error, fit.slope_error, 0, 0}, fit.rigour};
    }
    column.size = {l2_norm_of(column.value.plain), l2_norm_of(derivative(column.value.plain)), 0, 0};
    if (is_parameter) column.size[trial_derivative] = column.error[trial_derivative] = 0;  // such slopes have no energy
    return column;
  };
  SparseTensor built = sparse_tensor(tree, sum, column_at);
  exponent = built.exponent;
  Lifting lifting{CellTensor(std::move(built.transfers))};
  lifting.rigour = std::max(built.rigour, sum.rigour);
  tree.each_leaf([&](int node, int) {
    // A column that no product uses, such as the constant, would still have an image, and a huge one beside a pole.
    Cellwise& columns = built.leaves[node].plain;
    for (Size k = 0; node != 0 && k < columns.columns(); ++k) {
      if (built.partners[node][k] == SizeByDerivatives{}) scale(columns.coefficients.view().column_range(k, 1), 0);
    }
    lifting.function.set_leaf(node, std::move(columns));
  });

  // From L2 norms to the energy. The value on any cut is at most the sum of the L2 norms of a function and its slope.
  const double mass =
      std::exp(tree.sum(over_lines([](const Line& line) { return std::log(line.mass().maximum()); })) / 2);
  const double springs =
      peaks + tree.sum(over_lines([](const Line& line) { return line.ends().springs[0] + line.ends().springs[1]; }));
  const double potential = tree.sum(over_lines([](const Line& line) { return potential_bound(line).level; }));
  const auto energy = [&](double values, double slopes) {
    return mass * (std::sqrt(stiffness + 2 * springs) * slopes + std::sqrt(potential + 2 * springs) * values);
  };
  const Scaled unit(largest_root(op, terms), -exponent);
  const double values = built.error[0] + (sum.error * unit).value();
  const double root = mass * std::sqrt(op.value_weight());
  const double slopes = built.error[trial_derivative] + (sum.slope_error * unit).value();
  lifting.error = std::hypot(energy(values, slopes), root * values);
  if (op.has_time()) {
    // A slab divides this by its length, so the slopes in space must stay out of it.
    const SparseTensor in_time = sparse_tensor(tree, sum, [&](int node, int function) {
      LeafColumn column = column_at(node, function);
      if (!op.coordinate(tree[node].begin).is_time())
        column.size[trial_derivative] = column.error[trial_derivative] = 0;
      return column;
    });
    lifting.time_error =
        (Scaled(in_time.error[trial_derivative], in_time.exponent - exponent) + sum.slope_error * unit).value();
  }
  lifting.l2_error = mass * values;
  lifting.size = std::hypot(energy(built.size[0], built.size[trial_derivative]), root * built.size[0]);
  lifting.shift = op.norm_shift();
  lifting.stretch = std::sqrt(1 + lifting.shift / (op.equivalence().lower * op.floor()));
  lifting.roots = std::sqrt((op.is_symmetric() ? 1 : 2) * op.equivalence().upper + lifting.shift / op.floor());
  if (const LogField* field = op.field()) lifting.roots = std::sqrt(field->mean(field->envelope(field_itself)));
  return lifting;
}

LoadPart lifted_part(const Operator& op, const Lifting& lifting) {
  const Tree& tree = op.tree();
  const Load none;
  const CellTensor negated = [&] {
    CellTensor copy = lifting.function;
    copy.tensor = scaled(std::move(copy.tensor), -1);
    return copy;
  }();
  const Residual image(op, none, &negated);
  const EnergyProfile profile =
      energy_profile(lifting.function.tensor, [](int, const Support& rows) { return Vector(rows.size()); });
  LoadPart part{{}, std::vector<std::vector<LoadColumns>>(tree.size())};
  part.transfers = written_out(image.tensor([&](int node) {
    const auto [grid, terms] = image.exact_space(node);
    Functionals columns = image.columns(node, grid, terms);
    const Size count = columns.plain.columns();
    Matrix mixing = node == 0 || op.is_weighted() ? Matrix::identity(count)
                                                  : image_mixing(op, lifting, node, profile.nodes[node].outer);
    part.leaves[node].push_back({.on_grid = std::move(columns), .mixing = std::move(mixing), .is_image = true});
    return Matrix(0, count);
  }));
  return part;
}

}  // namespace htwave

#include "operator/load_parts.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "formula/program.hpp"
#include "function/cancellation.hpp"
#include "function/resolve.hpp"
#include "function/resolve_coefficient.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "operator/sparse_tensor.hpp"
#include "parallel/decisions.hpp"
#include "space/projection.hpp"
#include "tensor/energy.hpp"

namespace htwave {
namespace {

constexpr double fit_scale = 1e-2;  // of a factor's largest value; below it, the errors are absolute ones
constexpr double rounding = 16 * std::numeric_limits<double>::epsilon();  // of the coefficients and the face values
/// The number that stands for the value at the lower end; the one below it stands for the upper end.
constexpr int lower_end = -1;

/// Of functions as loads, in the dual of the line's L2 product.
Matrix dual_gram(const Line& line, const Cellwise& f) {
  const Cellwise fine = projected(f, with_breaks(f.grid, line.mass().grid().breaks), f.terms);
  return product(transpose(fine.coefficients), (line.inverse_masses(fine.grid, f.terms) * fine).coefficients);
}

/// Fits the functions of a load. Their norms are the duals of the lines' L2 norms.
class LoadFits {
 public:
  LoadFits(const Operator& op, double accuracy, std::string_view option)
      : op_(op),
        accuracy_(accuracy / op.tree().dim()),
        option_(option),
        expander_(table, op.data_space().spans, op.dim(), FitNorm::largest, accuracy, option) {}

  SparseSum expand(std::span<const Term> terms, bool keeps_pairs) {
    SparseSum sum;
    deciding_once(op_.tree().comm(), [&] { sum = expander_.expand(terms, keeps_pairs); });
    return sum;
  }
  void charge(std::size_t factors) { expander_.charge(factors); }

  /// `error_weight` is the dual norm of a function that is 1 wherever the sum's own error counts.
  std::optional<ScaledPart> part(const SparseSum& sum, double error_weight) {
    if (sum.products.empty() && sum.pairs.empty()) return std::nullopt;
    const Tree& tree = op_.tree();
    std::vector<std::vector<Position>> jumps(tree.size());
    SparseTensor built =
        sparse_tensor(tree, sum, [&](int node, int function) { return column(node, function, jumps[node]); });
    const auto dual = [&](const SizeByDerivatives& sizes) {
      return sizes[0] * op_.data_space().norms.value + sizes[test_derivative];
    };
    ScaledPart result{{std::move(built.transfers), std::vector<std::vector<LoadColumns>>(tree.size())},
                      built.exponent,
                      dual(built.error) + rounding * dual(built.size),
                      dual(built.size),
                      std::max(built.rigour, sum.rigour)};
    if (sum.error.mantissa() != 0) {
      const double log_of_one = tree.sum([&](int node) {
        return tree[node].is_leaf() ? std::log2(column(node, FunctionTable::one, jumps[node]).size[0]) : 0;
      });
      result.error += (sum.error * Scaled::power_of_two(log_of_one) * Scaled(error_weight, -built.exponent)).value();
    }
    if (!std::isfinite(result.size))
      refuse("{} is too large where --conductivity is small, or has a flux where --weight vanishes", option_);
    tree.each_leaf([&](int node, int) {
      Vector weights;
      for (const SizeByDerivatives& partner : built.partners[node])
        weights.push_back(dual(partner) / op_.data_space().norms.value);
      Matrix mixing = Matrix::identity(built.leaves[node].plain.columns());
      if (node != 0) scale_rows(mixing.view(), weights);
      std::ranges::sort(jumps[node]);
      jumps[node].erase(std::unique(jumps[node].begin(), jumps[node].end()), jumps[node].end());
      result.part.leaves[node].push_back(
          {.on_grid = std::move(built.leaves[node]), .mixing = std::move(mixing), .jumps = std::move(jumps[node])});
    });
    return result;
  }

  FunctionTable table;

 private:
  LeafColumn column(int node, int function, std::vector<Position>& jumps) {
    const int i = op_.tree()[node].begin;
    const Span span = op_.span(i);
    if (function < 0)
      return {value_at_end(span.grid(), lower_end - function), {0, 0, op_.data_space().norms.traces[i], 0}};
    const Line& line = op_.line(node);
    const Coefficient* weight = line.mass().is_constant() ? nullptr : &line.mass();
    const auto key = std::tuple(function, span.lower, span.upper, weight);
    if (!fits_.contains(key)) {
      const double largest = norm(table.range(function, span));
      fits_[key] = resolve_coefficient(
          table[function], span,
          {accuracy_, std::isnormal(largest) ? fit_scale * largest : 1, scan_level(op_.tree().dim()),
           fmt::format("{} in coordinate {}", option_, i + 1), weight});
    }
    const Coefficient& f = fits_.at(key);
    std::ranges::copy(f.jumps(), std::back_inserter(jumps));
    const auto dual_norm = [&](const Cellwise& g) { return std::sqrt(dual_gram(line, g)(0, 0)); };
    return {
        {f.fit, {}}, {dual_norm(f.fit), 0, 0, 0}, {dual_norm(Cellwise::steps(f.grid(), f.errors)), 0, 0, 0}, f.rigour};
  }

  const Operator& op_;
  double accuracy_;
  std::string_view option_;
  Expander expander_;
  std::map<std::tuple<int, double, double, const Coefficient*>, Coefficient> fits_;
};

/// The product with its factor in the coordinate i replaced by the value at an end.
SparseSum::Product on_face(SparseSum::Product product, int i, int end, const Span& span, const FunctionTable& table) {
  auto place = std::ranges::lower_bound(product.factors, i, {}, &SparseSum::Factor::coordinate);
  if (place == product.factors.end() || place->coordinate != i)
    place = product.factors.insert(place, {i, FunctionTable::one});
  const double value = table[place->function].callable()(end == 0 ? span.lower : span.upper);
  if (!std::isfinite(value))
    refuse("--neumann is not finite on the {} face of x{}", end == 0 ? "lower" : "upper", i + 1);
  place->function = lower_end - end;
  product.coefficient = product.coefficient * value / span.length();
  return product;
}

bool has_condition(const Expression& formula) {
  return is_comparison(formula.operation()) || std::ranges::any_of(formula.operands(), has_condition);
}

/// Data such as (x1 == 1) sin(pi x2) pick a face by a condition. If the product vanishes on the Dirichlet faces of all
/// other coordinates, only the factor's two end values matter, and a straight line takes its place.
void straighten_conditions(const std::span<const Side> sides, FunctionTable& table, SparseSum::Product& product) {
  const auto ends = [&](const SparseSum::Factor& factor) {
    const std::function<double(double)> f = table[factor.function].callable();
    return std::array{f(sides[factor.coordinate].lower), f(sides[factor.coordinate].upper)};
  };
  const auto is_fixed = [&](int i, int end) {
    return i < std::ssize(sides) && sides[i].boundary.at(end) == Boundary::dirichlet;
  };
  for (SparseSum::Factor& factor : product.factors) {
    const Expression* formula = table[factor.function].formula();
    if (formula == nullptr || !has_condition(*formula) ||
        !(is_fixed(factor.coordinate, 0) || is_fixed(factor.coordinate, 1)))
      continue;
    bool vanishes = true;
    for (int face = 0; face < 2 * std::ssize(sides) && vanishes; ++face) {
      const int i = face / 2;
      if (i == factor.coordinate || !is_fixed(i, face % 2)) continue;
      const auto other = std::ranges::find(product.factors, i, &SparseSum::Factor::coordinate);
      vanishes = other != product.factors.end() &&
                 std::abs(ends(*other).at(face % 2)) <=
                     rounding * norm(table.range(other->function, {sides[i].lower, sides[i].upper}));
    }
    if (!vanishes) continue;
    const Side& side = sides[factor.coordinate];
    const auto [lower, upper] = ends(factor);
    const Expression share = (Expression::variable(0) - side.lower) / (side.upper - side.lower);
    factor.function = table.number(lower * (1 - share) + upper * share);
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

}  // namespace

std::optional<ScaledPart> volume_part(const Operator& op, std::span<const Term> terms, double accuracy,
                                      std::string_view option) {
  LoadFits fits(op, accuracy, option);
  return fits.part(fits.expand(terms, true), op.data_space().norms.value);
}

ScaledPart stored_part(const Operator& op, ScaledFunction stored) {
  const Tree& tree = op.tree();
  const CellTensor& f = stored.function;
  const EnergyProfile profile = energy_profile(f.tensor, [&](int node) {
    const Size rank = f.tensor[node].rank();
    return message_of(dual_gram(op.line(node), f.leaf(node)), Matrix(rank, rank));
  });
  const double size = profile.l2_norm * op.data_space().norms.value;
  ScaledPart result{{f.tensor, std::vector<std::vector<LoadColumns>>(tree.size())},
                    stored.exponent,
                    rounding * tree.size() * size,
                    size};
  tree.each_leaf([&](int node, int) {
    const Size rank = f.tensor[node].rank();
    result.part.transfers[node] = {.values = Matrix(0, rank)};
    result.part.leaves[node].push_back(
        {.on_grid = {f.leaf(node), Cellwise::zero(f.grids[node], 0, rank)},
         .mixing = node == 0 ? Matrix::identity(rank) : square_root_factor(profile.nodes[node].outer)});
  });
  return result;
}

std::optional<ScaledPart> face_part(const Operator& op, std::span<const Side> sides, std::span<const FaceFlux> fluxes,
                                    double accuracy) {
  LoadFits fits(op, accuracy, "--neumann");
  SparseSum all;
  for (const FaceFlux& flux : fluxes) {
    const SparseSum sum = fits.expand(flux.terms, false);
    all.rigour = std::max(all.rigour, sum.rigour);
    op.tree().comm().together([&] {
      for (int face = 0; face < 2 * op.dim(); ++face) {
        const int i = face / 2;
        const int end = face % 2;
        const bool is_meant = (flux.coordinate == FaceFlux::all || flux.coordinate == i) &&
                              (flux.end == FaceFlux::all || flux.end == end);
        if (!is_meant || !takes_flux(sides[i].boundary.at(end))) continue;
        if (sum.error.mantissa() != 0)
          all.error = all.error + sum.error * op.data_space().norms.traces[i] / op.span(i).length();
        for (const SparseSum::Product& product : sum.products) {
          fits.charge(product.factors.size());
          SparseSum::Product own = on_face(product, i, end, op.span(i), fits.table);
          if (own.coefficient.mantissa() != 0) all.products.push_back(std::move(own));
        }
      }
    });
  }
  return fits.part(all, 1);
}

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
  std::map<std::tuple<int, double, double, bool>, LeafColumn> known;
  SparseTensor built = sparse_tensor(tree, sum, [&](int node, int function) {
    const Span span = op.span(tree[node].begin);
    const bool is_parameter = op.line(node).is_parameter();
    const auto [entry, is_new] = known.try_emplace({function, span.lower, span.upper, is_parameter});
    LeafColumn& column = entry->second;
    if (!is_new) return column;
    const Univariate& f = table[function];
    if (function == FunctionTable::one || f.fitted() != nullptr) {
      column.value.plain = f.fitted() != nullptr ? *f.fitted() : Cellwise::steps(span.grid(), {1.0});
    } else {
      std::function<double(std::span<const double>)> whole = [one = f.callable()](std::span<const double> x) {
        return one(x[0]);
      };
      if (f.formula() != nullptr) whole = Formula(*f.formula());
      const LocalFit fit = fit_locally(whole, {&span, 1}, FitNorm::slopes, accuracy / tree.dim(), "--dirichlet");
      column = {{*fit.factors[0][0].function, {}}, {}, {fit.error, fit.slope_error, 0, 0}, fit.rigour};
    }
    column.size = {std::sqrt(squared_norm(column.value.plain.coefficients)),
                   std::sqrt(squared_norm(derivative(column.value.plain).coefficients)), 0, 0};
    if (is_parameter) column.size[trial_derivative] = column.error[trial_derivative] = 0;  // such slopes have no energy
    return column;
  });
  exponent = built.exponent;
  Lifting lifting{CellTensor(std::move(built.transfers))};
  lifting.rigour = std::max(built.rigour, sum.rigour);
  tree.each_leaf([&](int node, int) { lifting.function.set_leaf(node, std::move(built.leaves[node].plain)); });

  // From L2 norms to the energy. The value on a face is at most the sum of the L2 norms of a function and its slope.
  const auto over_lines = [&](const auto& value) {
    return [&, value](int node) { return tree[node].is_leaf() ? value(op.line(node)) : 0.0; };
  };
  const double mass =
      std::exp(tree.sum(over_lines([](const Line& line) { return std::log(line.mass().maximum()); })) / 2);
  const double springs =
      tree.sum(over_lines([](const Line& line) { return line.ends().springs[0] + line.ends().springs[1]; }));
  const double stiffness =
      tree.max(over_lines([](const Line& line) { return line.stiffness().maximum() / line.mass().maximum(); }));
  const double potential = tree.sum(over_lines([](const Line& line) { return line.potential().maximum(); }));
  const auto energy = [&](double values, double slopes) {
    return mass * (std::sqrt(stiffness + 2 * springs) * slopes + std::sqrt(potential + 2 * springs) * values);
  };
  const Scaled unit(1, -exponent);
  const double values = built.error[0] + (sum.error * unit).value();
  const double root = mass * std::sqrt(op.value_weight());
  lifting.error =
      std::hypot(energy(values, built.error[trial_derivative] + (sum.slope_error * unit).value()), root * values);
  lifting.l2_error = mass * values;
  lifting.size = std::hypot(energy(built.size[0], built.size[trial_derivative]), root * built.size[0]);
  lifting.shift = op.norm_shift();
  lifting.stretch = std::sqrt(1 + lifting.shift / (op.equivalence().lower * op.floor()));
  lifting.roots = std::sqrt(op.equivalence().upper + lifting.shift / op.floor());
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
  LoadPart part{{}, std::vector<std::vector<LoadColumns>>(tree.size())};
  part.transfers = written_out(image.tensor([&](int node) {
    const auto [grid, terms] = image.exact_space(node);
    Functionals columns = image.columns(node, grid, terms);
    const Size count = columns.plain.columns();
    part.leaves[node].push_back({.on_grid = std::move(columns), .mixing = Matrix::identity(count), .is_image = true});
    return Matrix(0, count);
  }));
  return part;
}

}  // namespace htwave

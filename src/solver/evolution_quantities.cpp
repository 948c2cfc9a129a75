#include "solver/evolution_quantities.hpp"

#include "certify/allowances.hpp"
#include "certify/random_variable.hpp"
#include "core/watch.hpp"
#include "formula/program.hpp"
#include "function/cut_effect.hpp"
#include "function/sum_arithmetic.hpp"
#include "parallel/decisions.hpp"
#include "problem/term_coordinates.hpp"
#include "solver/consistency.hpp"
#include "solver/stored_variable.hpp"

namespace htwave {
namespace {

/// Of the product of the two norms. A smaller integral would need errors that are out of all proportion.
constexpr double cancelling_share = 1e-3;
constexpr double cancelling_share_by_lines = 1e-7;
constexpr double weighted_norm_accuracy = 1e-3;
constexpr double telling_capacity = 4;  // its largest value over its least

/// With a value in place of the last coordinate.
Source at_time(Source source, int coordinate, double time) {
  for (Term& term : source.terms) {
    for (const auto& [i, value] : term.factors) {
      if (i == coordinate) term.coefficient = term.coefficient * value(time);
    }
    std::erase_if(term.factors, [&](const Term::Factor& factor) { return factor.coordinate == coordinate; });
    if (term.coordinates.empty() || term.coordinates.back() != coordinate) continue;
    term.coordinates.pop_back();
    if (term.coordinates.empty()) {
      term.coefficient = term.coefficient * std::exchange(term.general, {})(Vector{time});
    } else if (const auto* formula = term.general.target<Formula>()) {
      term.general = Formula(formula->expression().with(static_cast<int>(term.coordinates.size()), time));
    } else {
      term.general = [whole = term.general, time](std::span<const double> x) {
        Vector point(x.begin(), x.end());
        point.push_back(time);
        return whole(point);
      };
    }
  }
  return source;
}

/// The root of a capacity that is a product in space, as a weight.
std::optional<NormWeight> capacity_root(const EvolutionSetup& setup) {
  const Problem& problem = setup.valid.problem;
  std::optional<NormWeight> root;
  deciding_once(setup.trees.tree.comm(), [&] {
    FunctionTable table;
    Expander expander(table, setup.spans, problem.dim, FitNorm::largest, weighted_norm_accuracy, "--capacity");
    SparseSum m;
    for (const Summand& summand : problem.capacity) m = expander.expand(summand.terms, false, std::move(m));
    const std::optional<SparseSum::Product> product = as_product(m, table);
    if (!product || (!product->factors.empty() && product->factors.back().coordinate >= problem.dim)) return;
    root = {.roots = std::vector<Univariate>(problem.dim), .unit = std::sqrt(abs(product->coefficient).value())};
    const Expression magnitude = Expression::of(Operation::abs, {Expression::variable(0)});
    for (const auto& [i, function] : product->factors)
      root->roots[i] = table[function].composed(Expression::of(Operation::sqrt, {magnitude}));
  });
  return root;
}

}  // namespace

EvolutionQuantities::EvolutionQuantities(const EvolutionSetup& setup, std::vector<Source> densities)
    : setup_(setup), densities_(std::move(densities)) {
  const Activity activity("fitting the quantities");
  for (const Source& density : densities_) {
    setup.trees.tree.comm().together([&] { check_cuts(density.terms, setup.valid.problem, "--quantity"); });
    const bool is_steady = !reaches_coordinate(density.terms, setup.trees.tree.dim());
    Density own = fitted(density, setup.until());
    steady_.push_back(is_steady ? std::optional(std::move(own)) : std::nullopt);
  }
}

EvolutionQuantities::Density EvolutionQuantities::fitted(const Source& density, double time) const {
  Source own = at_time(density, setup_.trees.tree.dim(), time);
  Density result{setup_.fitted(own, -1, setup_.accuracy, "--quantity")};
  const auto [least, most] = setup_.op->capacity().range;
  const double plain = l2_norm(result.fit.function) + result.fit.error;
  result.norm = plain > 0 ? plain / std::sqrt(least) : 0;
  const std::optional<NormWeight> root =
      most > telling_capacity * least && !own.stored ? capacity_root(setup_) : std::nullopt;
  if (!root) return result;
  own.terms = weighted(std::move(own.terms), *root, setup_.valid.problem.dim, -1);
  try {
    const FittedTensor divided = setup_.fitted(own, -1, weighted_norm_accuracy, "--quantity");
    const Scaled norm = Scaled(l2_norm(divided.function) + divided.error, divided.exponent - result.fit.exponent);
    if (divided.error < 1 && (norm / root->unit).value() < result.norm) {
      result.norm = (norm / root->unit).value();
      result.fit.rigour = std::max(result.fit.rigour, divided.rigour);
    }
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::input) throw;  // the quotient has no norm
  }
  return result;
}

// For each value of the parameters the integral errs by at most the product of the two norms, and so does its standard
// deviation with their means.
std::vector<EvolutionQuantities::Found> EvolutionQuantities::at(const Moment& moment) const {
  const Tree& tree = setup_.trees.tree;
  const int dim = setup_.valid.problem.dim;
  const CellTensor& v = *moment.function;
  const double plain = densities_.empty() ? 0 : l2_norm(v);
  std::vector<Found> all;
  for (std::size_t k = 0; k < densities_.size(); ++k) {
    const auto [fit, norm] = steady_[k] ? *steady_[k] : fitted(densities_[k], moment.time);
    const double value = l2_product(v, fit.function);
    const double radius =
        (norm == 0 || moment.error == 0 ? 0 : norm * moment.error) + (fit.error + stage_rounding * tree.size()) * plain;
    const Scaled unit = setup_.op->volume() * Scaled(1, fit.exponent + moment.exponent);
    Found& found = all.emplace_back();
    found.enclosure.interval = {unit * (value - radius), unit * (value + radius)};
    found.enclosure.rigour = fit.rigour;
    found.enclosure.is_void = l2_norm(fit.function) <= fit.error;
    require_ordered(found.enclosure.interval, "a quantity");
    const double share = setup_.is_by_lines ? cancelling_share_by_lines : cancelling_share;
    if (std::abs(value) > share * norm * moment.norm) found.unit_error = std::abs(value) / (2 * norm);
    const Source own = at_time(densities_[k], tree.dim(), moment.time);
    if (dim == tree.dim() || own.stored || reaches_coordinate(own.terms, dim)) continue;
    const Spread spread(*setup_.op, space_integral(*setup_.op, fit.function, v));
    const Spectrum deviation = spread.enclose_deviation(radius);
    found.enclosure.deviation = {unit * deviation.lower, unit * deviation.upper};
    found.enclosure.sobol = spread.enclose_indices(radius);
    found.enclosure.variable =
        stored_variable(*setup_.op, spread, radius, fit.exponent + moment.exponent, setup_.valid.problem.distributions);
    // The indices are then within their width too.
    const double width = deviation_width * spread.deviation();
    if (width > std::max(std::abs(value) / most_tightening, share * norm * moment.norm))
      found.unit_error = std::min(found.unit_error, width / (2 * norm));
  }
  return all;
}

}  // namespace htwave

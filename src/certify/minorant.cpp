#include "certify/minorant.hpp"

#include <algorithm>
#include <cmath>

#include "formula/curvature.hpp"
#include "formula/extrema.hpp"
#include "operator/form.hpp"

namespace htwave {
namespace {

constexpr int largest_minorant = 2048;  // coordinates; its matrices are dense
constexpr double weight_accuracy = 1e-6;

bool is_fitted(const Term& term) { return term.general || term.inverse_power; }

/// Sorts the terms without derivatives into those of a minorant.
class PotentialSorter {
 public:
  explicit PotentialSorter(Minorant& minorant) : minorant_(minorant) {
    for (const Range& side : minorant.sides) spans_.push_back({side.lower(), side.upper()});
  }

  /// Whether all of them could be bounded.
  [[nodiscard]] bool add(const Problem& problem) {
    minorant_.add(problem.reaction);
    for (int i = 0; i < problem.dim && problem.potential; ++i) {
      const SparseSum::Factor factor{i, table_.number(problem.potential, i)};
      if (!is_formula(factor)) return false;
      add_function(1, factor);
    }
    Expander expander(table_, spans_, problem.dim, FitNorm::largest, 0, option_of(Origin::interaction));
    for (const Summand& summand : problem.interaction) {
      const bool has_fit = std::ranges::any_of(summand.terms, is_fitted);
      if (!has_fit && add_if_simple(expander.expand(summand.terms, true))) continue;
      const bool is_convex = summand.is_convex && std::isfinite(summand.least);
      if (is_convex) minorant_.convex.push_back(summand);
      minorant_.is_exact = minorant_.is_exact && is_convex;
      if (is_convex || has_fit || summand.least >= 0) {
        if (!std::isfinite(summand.least)) return false;
        minorant_.add(summand.least);
      } else {
        rest_.interaction.push_back(summand);
      }
    }
    return true;
  }

  /// Bounds the other summands by functions of single coordinates, as the reference does.
  [[nodiscard]] bool add_rest() {
    if (rest_.interaction.empty()) return true;
    Form form;
    form.dim = rest_.dim = minorant_.dim();
    for (const Span& span : spans_) form.axes.push_back({{Coordinate::Kind::space, span}});
    add_potentials(rest_, 0, form);
    minorant_.add(form.reaction);
    for (int i = 0; i < form.dim; ++i) {
      const Expression* formula = form.functions[form.axes[i].potential].formula();
      if (formula == nullptr) return false;
      add_function(1, {i, table_.number(*formula)});
    }
    return true;
  }

  [[nodiscard]] bool has_bilinear_terms() const { return has_bilinear_terms_; }

 private:
  using Coefficients = std::optional<std::array<Range, 3>>;

  [[nodiscard]] bool is_formula(const SparseSum::Factor& factor) const {
    return table_[factor.function].formula() != nullptr;
  }

  const Coefficients& coefficients(const SparseSum::Factor& factor) {
    const Range& side = minorant_.sides[factor.coordinate];
    const auto [entry, is_new] = known_.try_emplace({factor.function, side.lower(), side.upper()});
    if (is_new && is_formula(factor))
      entry->second =
          quadratic_coefficients(*table_[factor.function].formula(), side, minorant_.centre(factor.coordinate));
    return entry->second;
  }

  bool is_affine(const SparseSum::Factor& factor) {
    const Coefficients& own = coefficients(factor);
    return own && norm((*own)[2]) == 0;
  }

  /// Adds a sum of functions of single coordinates and of products of two affine ones, and nothing of any other sum.
  bool add_if_simple(const SparseSum& sum) {
    for (const auto& [coefficient, factors] : sum.products) {
      const bool is_bilinear = factors.size() == 2 && is_affine(factors[0]) && is_affine(factors[1]);
      if (!factors.empty() && !(factors.size() == 1 && is_formula(factors[0])) && !is_bilinear) return false;
    }
    for (const SparseSum::Pairs& pairs : sum.pairs) {
      for (int i = 0; i < minorant_.dim(); ++i) {
        if (!is_affine({i, pairs.first[i]}) || !is_affine({i, pairs.second[i]})) return false;
      }
    }
    for (const auto& [coefficient, factors] : sum.products) {
      if (factors.empty()) minorant_.add(coefficient.value());
      if (factors.size() == 1) add_function(coefficient.value(), factors[0]);
      if (factors.size() == 2) add_bilinear(coefficient.value(), factors[0], factors[1]);
    }
    for (const SparseSum::Pairs& pairs : sum.pairs) {
      for (int j = 0; j < minorant_.dim(); ++j) {
        for (int i = 0; i < j; ++i) add_bilinear(pairs.coefficient.value(), {i, pairs.first[i]}, {j, pairs.second[j]});
      }
    }
    return true;
  }

  void add_function(double coefficient, const SparseSum::Factor& factor) {
    const int i = factor.coordinate;
    if (const Coefficients& own = coefficients(factor)) {
      minorant_.add(coefficient * (*own)[0]);
      minorant_.add(i, coefficient * (*own)[1]);
      minorant_.add(i, i, coefficient * (*own)[2]);
    } else if (const Expression* formula = table_[factor.function].formula()) {
      Expression& sum = minorant_.functions[i];
      sum = sum == 0 ? coefficient * *formula : sum + coefficient * *formula;
    }
  }

  void add_bilinear(double coefficient, const SparseSum::Factor& first, const SparseSum::Factor& second) {
    const std::array<Range, 3> f = coefficients(first).value();
    const std::array<Range, 3> g = coefficients(second).value();
    minorant_.add(coefficient * f[0] * g[0]);
    minorant_.add(first.coordinate, coefficient * f[1] * g[0]);
    minorant_.add(second.coordinate, coefficient * f[0] * g[1]);
    minorant_.add(first.coordinate, second.coordinate, coefficient * f[1] * g[1]);
    has_bilinear_terms_ = true;
  }

  Minorant& minorant_;
  std::vector<Span> spans_;
  FunctionTable table_;
  std::map<std::tuple<int, double, double>, Coefficients> known_;
  Problem rest_;
  bool has_bilinear_terms_ = false;
};

/// The least conductivity will do, and so will the least weights if no derivatives are mixed. Says whether the
/// diffusion is bounded.
bool set_diffusion(const Problem& problem, Minorant& minorant) {
  Range conductivity = problem.conductivity.empty() ? 1.0 : 0.0;
  for (const Summand& summand : problem.conductivity) {
    if (!std::isfinite(summand.least)) return false;
    conductivity += summand.least;
    minorant.is_exact = minorant.is_exact && summand.least == summand.most;
  }
  Vector weights(problem.dim, 1.0);
  for (int i = 0; i < problem.dim && problem.weight; ++i) {
    const Univariate weight(problem.weight, i);
    const Expression* formula = weight.formula();
    if (formula == nullptr || (formula->uses(0) && std::ssize(problem.diffusion) > problem.dim)) return false;
    minorant.is_exact = minorant.is_exact && !formula->uses(0);
    weights[i] = minimum_of(*formula, minorant.sides[i].lower(), minorant.sides[i].upper(), weight_accuracy).bound;
  }
  for (const auto& [i, j, value] : problem.diffusion)
    minorant.diffusion(i, j) = conductivity.lower() * value * (weights[i] * weights[j]);
  return conductivity.lower() > 0 && std::ranges::min(weights) > 0 &&
         std::ranges::all_of(diagonal(minorant.diffusion), [](double entry) { return std::isnormal(entry); });
}

/// Repulsive terms are dropped. Says whether there is at most one other, and that in three dimensions.
bool set_attraction(const Problem& problem, Minorant& minorant) {
  for (const CoulombTerm& term : problem.coulomb) {
    minorant.is_exact = minorant.is_exact && term.charge <= 0;
    if (term.charge >= 0) continue;
    if (minorant.attraction > 0 || problem.dim != 3) return false;
    minorant.attraction = -term.charge;
  }
  return true;
}

}  // namespace

Minorant::Minorant(std::vector<Range> box)
    : sides(std::move(box)), diffusion(dim(), dim()), linear(dim()), quadratic(dim(), dim()), functions(dim()) {}

void Minorant::add(const Range& value) { constant = (constant + value).lower(); }

void Minorant::add(int i, const Range& value) {
  const Range sum = linear[i] + value;
  linear[i] = median(sum);
  add(-Range(norm(sum - linear[i])) * reach(i));
}

void Minorant::add(int i, int j, const Range& value) {
  const double places = i == j ? 1 : 2;
  const Range sum = quadratic(i, j) + value / places;
  quadratic(i, j) = quadratic(j, i) = median(sum);
  add(-Range(norm(sum - quadratic(i, j))) * places * reach(i) * reach(j));
}

std::optional<Minorant> minorant_of(const ValidProblem& valid) {
  const Problem& problem = valid.problem;
  std::vector<Range> box;
  for (const Side& side : problem.sides) {
    if (side.boundary != std::array{Boundary::dirichlet, Boundary::dirichlet}) return std::nullopt;
    box.emplace_back(side.lower, side.upper);
  }
  if (problem.dim > largest_minorant) return std::nullopt;
  Minorant minorant(std::move(box));
  minorant.is_exact = std::ranges::all_of(problem.capacity, [](const Summand& m) { return m.least == m.most; });
  PotentialSorter sorter(minorant);
  if (!set_attraction(problem, minorant) || !set_diffusion(problem, minorant) || !sorter.add(problem))
    return std::nullopt;
  const bool is_coupled = sorter.has_bilinear_terms() || !minorant.convex.empty() || minorant.attraction > 0 ||
                          std::ssize(problem.diffusion) > problem.dim;
  if (!is_coupled || !sorter.add_rest() || !std::isfinite(minorant.constant)) return std::nullopt;
  return minorant;
}

}  // namespace htwave

#include "function/cut_effect.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numbers>

#include "core/fail.hpp"
#include "core/watch.hpp"
#include "function/measure.hpp"
#include "problem/distributions.hpp"
#include "problem/screening.hpp"
#include "problem/validation.hpp"

namespace htwave {
namespace {

constexpr double most_cut_share = 1e-9;
constexpr int cut_samples_per_deviation = 4;
constexpr double sampled_deviations = 2 * normal_cut;
constexpr int sampled_octaves = 120;     // within the last cell
constexpr double unseen_weight = 1e-20;  // of a sample at the very end, whose value may be infinite
constexpr int samples_of_others = 8;     // of the other coordinates of a general term

/// A value of the parameter with its probability. One that is lost counts by how its square differs from that at
/// `instead`, or as a whole.
struct CutSample {
  double value = 0;
  double weight = 0;
  bool is_lost = false;
  std::optional<double> instead{};
};

std::vector<CutSample> tail_samples(const Distribution& distribution) {
  std::vector<CutSample> samples;
  const int count = static_cast<int>(sampled_deviations) * cut_samples_per_deviation;
  for (int k = -count; k < count; ++k) {
    const double y = (k + 0.5) / cut_samples_per_deviation;
    samples.push_back({at_deviations(distribution, y), std::exp(-y * y / 2), std::abs(y) > normal_cut});
  }
  return samples;
}

std::vector<CutSample> end_samples(const Distribution& distribution) {
  const Cellwise& root = density_root(distribution);
  const Vector weights = squared_cell_norms(root);
  const std::vector<Position>& breaks = root.grid.breaks;
  std::vector<CutSample> samples;
  for (Size cell = 0; cell < root.grid.cells(); ++cell)
    samples.push_back(
        {static_cast<double>(root.grid.middle(cell)), weights[cell], weights[cell] < 2 * least_cell_probability});
  for (int end = 0; end < 2; ++end) {
    const double power = 1 + end_power(distribution, end);  // of the distance, in the probability up to it
    if (power == 1) continue;
    const auto outer = static_cast<double>(end == 0 ? breaks.front() : breaks.back());
    const auto inner = static_cast<double>(end == 0 ? breaks[1] : breaks[breaks.size() - 2]);
    for (int k = 0; k < sampled_octaves; ++k) {
      const double value = outer + std::ldexp(inner - outer, -k - 1);
      const double rest = (end == 0 ? weights.front() : weights.back()) * std::exp2(-k * power);
      if (value == outer && rest < unseen_weight) break;
      samples.push_back({value, value == outer ? rest : rest * (1 - std::exp2(-power)), true, inner});
      if (value == outer) break;
    }
  }
  return samples;
}

class CutChecker {
 public:
  explicit CutChecker(const Problem& problem) : problem_(problem), sides_(all_sides(problem)) {
    for (std::size_t j = 0; j < problem.distributions.size(); ++j) {
      const Distribution& own = problem.distributions[j];
      if (is_cut(own)) sides_[problem.dim + j] = {at_deviations(own, -1), at_deviations(own, 1)};
      if (!is_uniform(own) && !samples_.contains(own))
        samples_[own] = is_cut(own) ? tail_samples(own) : end_samples(own);
    }
  }

  void check(std::span<const Term> terms, const char* option, int power = 1) const {
    for (const Term& term : terms) {
      std::map<int, std::vector<const Term::Factor*>> factors;
      for (const Term::Factor& factor : term.factors) factors[factor.coordinate].push_back(&factor);
      for (const auto& [i, own] : factors) {
        check_along(i, option, power, [&list = own](double p) {
          double product = 1;
          for (const Term::Factor* factor : list) product *= factor->value(p);
          return product;
        });
      }
      if (term.general) check_general(term, option, power);
    }
  }

  void check(const std::vector<Summand>& summands, const char* option, bool is_divisor) const {
    for (const Summand& summand : summands) check(summand.terms, option);
    if (is_divisor && summands.size() == 1 && summands[0].terms.size() == 1) check(summands[0].terms, option, -1);
  }

 private:
  void check_general(const Term& term, const char* option, int power) const {
    std::vector<Side> sides;
    for (const int i : term.coordinates) sides.push_back(sides_[i]);
    for (std::size_t place = 0; place < sides.size(); ++place) {
      for (int k = 0; k < samples_of_others; ++k) {
        Vector point = sample_point(sides, k);
        check_along(term.coordinates[place], option, power, [&](double p) {
          point[place] = p;
          return term.general(point);
        });
      }
    }
  }

  // Where the function is undefined or infinite within the interval, its fit will say so.
  void check_along(int coordinate, const char* option, int power, const std::function<double(double)>& f) const {
    const int j = coordinate - problem_.dim;
    if (j < 0 || j >= std::ssize(problem_.distributions) || is_uniform(problem_.distributions[j])) return;
    poll_limits();
    const Distribution& own = problem_.distributions[j];
    const auto squared = [&](double p) {
      const long double value = f(p);
      return power > 0 ? value * value : 1 / (value * value);
    };
    long double kept = 0;
    long double lost = 0;
    for (const auto& [value, weight, is_lost, instead] : samples_.at(own)) {
      const long double part = weight * std::abs(squared(value) - (instead ? squared(*instead) : 0));
      if (!std::isnan(part)) (is_lost ? lost : kept) += part;
    }
    if (!(lost > most_cut_share * kept)) return;
    const double share = std::isfinite(lost) ? static_cast<double>(lost / (lost + kept)) : 1;
    const Side side = side_of(own);
    const std::string change =
        fmt::format("would change the second moment of {} by about {:.0e} of itself, and the limit is {:.0e}",
                    power > 0 ? "a term" : "its inverse", share, most_cut_share);
    if (is_cut(own)) {
      refuse("{}: cutting p{}, which is {}, to [{:.6g}, {:.6g}] {}; narrow the distribution, or bound the formula",
             option, j + 1, text_of(own), side.lower, side.upper, change);
    }
    refuse(
        "{}: it varies too fast at an end of p{}, where {} is not resolved further: that {}; keep the formula smooth "
        "there",
        option, j + 1, text_of(own), change);
  }

  const Problem& problem_;
  std::vector<Side> sides_;  // those of cut parameters hold their typical values
  std::map<Distribution, std::vector<CutSample>> samples_;
};

}  // namespace

void check_cuts(std::span<const Term> terms, const Problem& problem, const char* option) {
  if (!problem.distributions.empty()) CutChecker(problem).check(terms, option);
}

void check_cuts(const Problem& problem) {
  if (problem.distributions.empty()) return;
  const CutChecker checker(problem);
  checker.check(problem.conductivity, "--conductivity", true);
  checker.check(problem.capacity, "--capacity", true);
  checker.check(problem.interaction, "--interaction", false);
  for (const std::vector<Term>& terms : problem.convection) checker.check(terms, "--convection");
  for (const std::vector<Term>& terms : problem.drift) checker.check(terms, "--drift");
  checker.check(problem.rhs.terms, "--rhs");
  checker.check(problem.dirichlet, "--dirichlet");
  for (const FaceFlux& flux : problem.fluxes) checker.check(flux.terms, "--neumann");
  if (problem.evolution) checker.check(problem.evolution->initial.terms, "--initial");
}

}  // namespace htwave

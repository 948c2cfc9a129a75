#include "solver/step.hpp"

#include <algorithm>

#include "core/contradiction.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

constexpr int reduction_attempts = 4;
constexpr double filled_share = 0.85;      // of the tolerance; a truncation that uses this much is not improved
constexpr double comparison_share = 0.88;  // leaves half of the tolerance for a truncation
/// Below this tolerance, times the root of the dimension, rounding spoils a comparison of two functions' energies.
constexpr double finest_comparison = 3e-6;
/// Two certificates whose energies are further apart than this share do not differ by rounding.
constexpr double energy_slack = 1e-11;

}  // namespace

void as_far_as_memory_allows(const std::function<void()>& work) {
  try {
    work();
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::memory) throw;
  }
}

void Step::note(const Certificate& certificate) {
  state.energy_lower = std::max(state.energy_lower, certificate.energy.lower);
  state.energy_upper = std::min(state.energy_upper, certificate.energy.upper);
  if (state.energy_lower > (1 + energy_slack) * state.energy_upper)
    contradiction("the energy is at least {} and at most {}", state.energy_lower, state.energy_upper);
  if (state.energy_lower > state.energy_upper) std::swap(state.energy_lower, state.energy_upper);
  progress.error_lower = certificate.lower;
  progress.error_upper = certificate.upper;
}

void Step::keep(Iterate v, const Certificate& certificate) {
  state.error_lower = certificate.lower;
  state.error_upper = certificate.upper;
  state.error_absolute = certificate.error.upper;
  state.best = std::move(v);
}

Certificate Step::offer(const Iterate& v, double expected, Sides sides) {
  Certificate certificate = certify(context_.op, context_.load, *scheme_.on_cells(v), expected, sides);
  note(certificate);
  state.concluded = false;
  const double lifting_error = context_.load.lifting ? context_.load.lifting->shifted_error() : 0;
  state.noise = std::isfinite(certificate.upper)
                    ? certificate.upper * (certificate.dual.allowances.total() + lifting_error) /
                          (certificate.dual.upper + lifting_error)
                    : 0;
  progress.estimate = certificate.upper;
  // Where the solution has no energy, no relative bound is finite.
  if (std::pair(certificate.upper, certificate.error.upper) < std::pair(state.error_upper, state.error_absolute))
    keep(v, certificate);
  return certificate;
}

void Step::impose(const Iterate& v, double expected) {
  const Certificate certificate = certify(context_.op, context_.load, *scheme_.on_cells(v), expected);
  note(certificate);
  keep(v, certificate);
}

bool Step::compares() const {
  return !context_.op.is_reference() && context_.op.is_symmetric() &&
         context_.settings.tolerance > finest_comparison * std::sqrt(context_.op.tree().dim());
}

double Step::concluding_share() const { return compares() ? comparison_share : 1; }

void Step::conclude(const Truncate& truncate, double error, const Certificate* certificate) {
  as_far_as_memory_allows([&] { keep_smallest(truncate, error, certificate); });
  state.concluded = state.error_upper <= context_.settings.tolerance;
}

// A truncation is taken to add its error, times an unknown factor, to the bound in squares. The factor starts near 1
// and is then read off the certificates; it is smaller where the truncation removes noise.
void Step::keep_smallest(const Truncate& truncate, double error, const Certificate* whole) {
  const double tolerance = context_.settings.tolerance;
  const bool by_comparison = whole != nullptr && compares();
  const double unit =
      std::sqrt(state.energy_lower * (by_comparison ? 1 : context_.op.equivalence().lower)) / context_.load.stretch();
  const auto added = [&](double bound) { return std::sqrt(std::max(square(bound) - square(error), 0.0)); };
  double budget = 0.9 * unit * added(tolerance);
  double met = 0;  // the largest budget that met the tolerance, and the smallest that missed it
  double missed = HUGE_VAL;
  for (int attempt = 0; attempt < reduction_attempts; ++attempt) {
    Iterate cut = truncate(budget, context_.settings.max_rank);
    const Iterate cells = scheme_.on_cells(cut);
    const Certificate smaller = by_comparison ? certify_by_comparison(context_.op, context_.load, *cells, *whole)
                                              : certify(context_.op, context_.load, *cells, unit * tolerance / 2);
    if (meets(smaller)) {
      met = budget;
      note(smaller);
      const bool minimal = max_rank(cut->tensor) == 1;
      keep(std::move(cut), smaller);
      if (minimal || !meets(smaller, by_comparison ? (1 + concluding_share()) / 2 : filled_share)) return;
    } else {
      missed = budget;
    }
    if (missed < 1.2 * met) return;
    budget *= std::clamp(0.96 * added(tolerance) / (added(smaller.upper) + 1e-3 * tolerance), 0.25, 1.6);
    if (budget <= met || budget >= missed) budget = (met + missed) / 2;
  }
}

void Step::judge(bool headway, bool rank_capped, bool near_rounding) {
  state.stalls = headway ? 0 : state.stalls + (near_rounding ? 2 : 1);
  if (!headway && rank_capped) {
    state.exhausted_rank = context_.settings.max_rank;
    state.stalls = 0;
  } else if (!headway) {
    state.tightness /= 2;
  }
}

void Step::describe_iterate(const CellTensor& v) {
  const Usage usage = scheme_.usage(v);
  progress.max_rank = max_rank(v.tensor);
  progress.coefficients = usage.coefficients;
  progress.max_level = usage.max_level;
}

}  // namespace htwave

// Algorithm 1 with a short exponential sum, and with tolerances that follow the computed residual. If the residual
// stops falling they tighten, until they are as cautious as the a priori ones.
#include <algorithm>

#include "solver/wavelet_scheme.hpp"

namespace htwave {
namespace {

// Fractions of the residual's norm. Larger ones cost a step or two in all, but a step costs the fourth power of the
// ranks that they leave. The rescaling errs by less than half of its bound.
constexpr double recovery_share = 0.33;
constexpr double rescaling_share = 0.7;
constexpr double step_rank_share = 0.4;
constexpr double step_support_share = 0.12;
/// RECOMPRESS counts an error at every edge that it crosses. On a long chain, it would keep the noise of the sums.
constexpr double chain_rank_share = 0.55;
constexpr int long_chain = 16;  // coordinates

// Of the tolerance; the final reduction spends the rest.
constexpr double final_share = 0.82;
constexpr int most_final_steps = 4;

/// A certificate costs about as much as an iteration, so one is due only when the residual has fallen by this factor,
/// when the tolerance may be met, at a stall, and as long as the bound says nothing.
constexpr double fall_between_certificates = 3;
constexpr double new_record = 0.95;  // norms are known to a few percent
/// Without a record, the iteration has stalled once its rate should have gained this much.
constexpr double overdue_gain = 0.3;

class PracticalRichardson : public WaveletScheme {
 public:
  explicit PracticalRichardson(const Context& given)
      : WaveletScheme(given, InverseRoot::short_sum(given.wavelets->floor())) {}

  void start(SolverState& state) const override {
    state.best = share(zero_tensor(op.tree()));
    state.method = PracticalState{.iterate = state.best, .expected = load_norm, .record = 2 * load_norm};
  }

  void advance(Step& step) const override {
    auto& own = step.own<PracticalState>();
    const Iterate w = own.iterate;
    Measured current = measure(step, w->tensor);
    const double norm = current.residual.value;
    const bool is_record = norm < new_record * own.record;
    const bool is_stall = !is_record && (own.since_record + 1) * (1 - rho_) > overdue_gain;
    if (concludes_on_estimate(step, current)) return step.describe_iterate(*w);
    if (norm < own.certified_residual / fall_between_certificates || is_stall || own.certified_error >= 1 ||
        estimate(own, norm) <= step.concluding_share() * context.settings.tolerance) {
      const Certificate certificate = step.offer(current.function, norm / op.reference_norm());
      own.certified_residual = norm;
      own.certified_error = certificate.upper;
      if (step.meets(certificate, step.concluding_share())) return finish(step, w, std::move(current), certificate);
    }
    step.progress.estimate = estimate(own, norm);

    Truncation next = descend(step, w->tensor, current.residual);
    own.since_record = is_record || is_stall ? 0 : own.since_record + 1;
    if (is_record) own.record = norm;
    if (is_record || is_stall) {
      step.judge(is_record, current.rank_capped || next.rank_capped,
                 is_stall && is_near_rounding(current.function->tensor, norm / load_norm));
    }
    own.iterate = share(std::move(next.tensor));
    step.describe_iterate(*own.iterate);
  }

 private:
  /// The L2 coefficients of an iterate, and their residual, which refers to them.
  struct Measured {
    Iterate function;
    bool rank_capped;
    MeasuredResidual residual;
  };

  /// The relative bound at a residual of this norm, going by the last certificate.
  static double estimate(const PracticalState& own, double norm) {
    return own.certified_error * (norm / own.certified_residual);
  }

  Measured measure(Step& step, const HTensor& w) const {
    const double expected = step.state.tightness * step.own<PracticalState>().expected;
    Truncation recovered = system.recover(w, recovery_share * omega_ * expected, context.settings.max_rank);
    Iterate function = share(std::move(recovered.tensor));
    MeasuredResidual residual = measured_residual(op, function->tensor, context.load, expected);
    step.progress.residual = residual.value / load_norm;
    return {std::move(function), recovered.rank_capped, std::move(residual)};
  }

  Truncation descend(Step& step, const HTensor& w, const MeasuredResidual& z) const {
    const double unit = step.state.tightness * z.value;
    const Approximation r = system.rescale(z, rescaling_share * unit);
    step.own<PracticalState>().expected = rho_ * z.value;
    const bool is_chain = context.settings.tree == TreeShape::linear && op.tree().dim() >= long_chain;
    return reduce(BlockTensor(w) + BlockTensor(r.tensor, -omega_),
                  (is_chain ? chain_rank_share : step_rank_share) * omega_ * unit, step_support_share * omega_ * unit,
                  context.settings.max_rank);
  }

  /// A truncation is far cheaper to certify than the function itself. So if that is expected to leave room for one, and
  /// the truncation's bound does not rest on its own, only the truncation is certified.
  bool concludes_on_estimate(Step& step, const Measured& current) const {
    const double error = estimate(step.own<PracticalState>(), current.residual.value);
    if (!(error > 0 && error <= final_share * context.settings.tolerance) || step.concluding_share() < 1) return false;
    step.progress.estimate = error;
    as_far_as_memory_allows([&] { step.conclude(truncations(*current.function), error, nullptr); });
    return step.state.concluded && step.state.error_upper <= context.settings.tolerance;
  }

  /// Makes room for the final reduction. These steps belong to the iteration that met the tolerance, so that a run
  /// ends with the same result whatever its limit on iterations.
  void finish(Step& step, Iterate w, Measured current, Certificate certificate) const {
    auto& own = step.own<PracticalState>();
    const auto error = [&] { return estimate(own, current.residual.value); };
    step.state.concluded = true;
    as_far_as_memory_allows([&] {
      for (int extra = 0; extra < most_final_steps && error() > final_share * context.settings.tolerance; ++extra) {
        Iterate next = share(descend(step, w->tensor, current.residual).tensor);
        Measured better = measure(step, next->tensor);
        if (!(better.residual.value < current.residual.value)) break;
        w = std::move(next);
        current = std::move(better);
      }
      const bool needs_own = step.concluding_share() < 1;
      if (needs_own && current.residual.value < own.certified_residual)
        certificate = step.offer(current.function, current.residual.value / op.reference_norm());
      step.conclude(truncations(*current.function), needs_own ? certificate.upper : error(),
                    needs_own ? &certificate : nullptr);
    });
    own.iterate = std::move(w);
    step.describe_iterate(*own.iterate);
  }

  double omega_ = 2 / (system.spectrum().lower + system.spectrum().upper);  // the step length
  double rho_ = 1 - omega_ * system.spectrum().lower;                       // the rate of convergence
};

}  // namespace

std::unique_ptr<Scheme> practical_richardson(const Context& context) {
  return std::make_unique<PracticalRichardson>(context);
}

}  // namespace htwave

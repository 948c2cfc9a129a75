// Algorithm 1 with a short exponential sum, and with tolerances that follow the computed residual. If the residual
// stops falling they tighten, until they are as cautious as the a priori ones.
#include <algorithm>

#include "operator/scaled_system.hpp"
#include "solver/iteration.hpp"

namespace htwave {
namespace {

// Fractions of the residual's norm.
constexpr double recovery_share = 0.25;
constexpr double rescaling_share = 0.5;
constexpr double rank_share = 0.4;
constexpr double support_share = 0.12;

// Of the tolerance; the final reduction spends the rest.
constexpr double final_share = 0.6;
constexpr int most_final_steps = 4;

class PracticalRichardson : public Scheme {
 public:
  explicit PracticalRichardson(const Context& context)
      : context_(context), system_(context.op, InverseRoot::short_sum(context.op.floor())) {}

  void start(SolverState& state) const override {
    state.tensors["iterate"] = zero_tensor(context_.op.tree());
    state.numbers["expected"] = context_.certifier.load_norm().upper;
    state.numbers["record"] = 2 * context_.certifier.load_norm().upper;
    state.numbers["since_record"] = 0;
  }

  void advance(Step& step) const override {
    const HTensor& w = step.tensor("iterate");
    Certified current = certify(step, w);
    if (step.meets(current.certificate)) return finish(step, w, std::move(current));

    Truncation next = descend(step, w, current.certificate.dual);
    // Norms are known to a few percent, so a slow iteration is judged over several steps.
    if (current.certificate.dual.value < 0.95 * step.number("record")) {
      step.number("record") = current.certificate.dual.value;
      step.number("since_record") = 0;
      step.judge(true, false);
    } else if (++step.number("since_record") * (1 - rho_) > 0.3) {
      step.number("since_record") = 0;
      step.judge(false, current.function.rank_capped || next.rank_capped);
    }
    step.describe_iterate(next.tensor);
    step.set("iterate", std::move(next.tensor));
  }

 private:
  /// The L2 coefficients of an iterate. The certificate refers to their nodes, which stay in place in a move.
  struct Certified {
    Truncation function;
    Certificate certificate;
  };

  Certified certify(Step& step, const HTensor& w) const {
    const double expected = step.number("tightness") * step.number("expected");
    Truncation function = system_.recover(w, recovery_share * omega_ * expected, context_.settings.max_rank);
    Certificate certificate = step.offer(function.tensor, expected);
    return {std::move(function), std::move(certificate)};
  }

  Truncation descend(Step& step, const HTensor& w, const DualNorm& dual) const {
    const double unit = step.number("tightness") * dual.value;
    const Approximation r = system_.rescale(dual.residual, dual.upper, rescaling_share * unit, dual.arithmetic);
    step.number("expected") = rho_ * dual.value;
    return reduce(BlockTensor(w) + BlockTensor(r.tensor, -omega_), rank_share * omega_ * unit,
                  support_share * omega_ * unit, context_.settings.max_rank);
  }

  /// Makes room for the final reduction. These steps belong to the iteration that met the tolerance, so that a run
  /// ends with the same result whatever its limit on iterations.
  void finish(Step& step, HTensor w, Certified current) const {
    as_far_as_memory_allows([&] {
      for (int extra = 0; extra < most_final_steps && !step.meets(current.certificate, final_share); ++extra) {
        HTensor next = descend(step, w, current.certificate.dual).tensor;
        const Progress before = step.progress;
        Certified better = certify(step, next);
        if (!(better.certificate.upper < current.certificate.upper)) {
          step.progress = before;
          return;
        }
        w = std::move(next);
        current = std::move(better);
      }
    });
    step.conclude(current.function.tensor, current.certificate, true);
    step.describe_iterate(w);
    step.set("iterate", std::move(w));
  }

  const Context& context_;
  ScaledSystem system_;
  double omega_ = 2 / (system_.spectrum().lower + system_.spectrum().upper);  // the step length
  double rho_ = 1 - omega_ * system_.spectrum().lower;                        // the rate of convergence
};

}  // namespace

std::unique_ptr<Scheme> practical_richardson(const Context& context) {
  return std::make_unique<PracticalRichardson>(context);
}

}  // namespace htwave

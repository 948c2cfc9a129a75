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
constexpr double final_share = 0.55;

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
    const auto [lower, upper] = system_.spectrum();
    const double omega = 2 / (lower + upper);
    const double rho = (upper - lower) / (upper + lower);
    const double tightness = step.number("tightness");
    const int rank_limit = context_.settings.max_rank;
    const HTensor& w = step.tensor("iterate");

    const double expected = step.number("expected");
    const Truncation function = system_.recover(w, tightness * recovery_share * omega * expected, rank_limit);
    const Certificate certificate = step.offer(function.tensor, tightness * expected);
    if (step.meets(certificate, final_share)) {
      step.conclude(function.tensor, certificate, true);
      return step.describe_iterate(w);
    }

    const DualNorm& dual = certificate.dual;
    const double unit = tightness * dual.value;
    const Approximation r = system_.rescale(dual.residual, dual.upper, rescaling_share * unit, dual.arithmetic);
    Truncation next = reduce(BlockTensor(w) + BlockTensor(r.tensor, -omega), rank_share * omega * unit,
                             support_share * omega * unit, rank_limit);

    step.number("expected") = rho * dual.value;
    // Norms are known to a few percent, so a slow iteration is judged over several steps.
    if (dual.value < 0.95 * step.number("record")) {
      step.number("record") = dual.value;
      step.number("since_record") = 0;
      step.judge(true, false);
    } else if (++step.number("since_record") * (1 - rho) > 0.3) {
      step.number("since_record") = 0;
      step.judge(false, function.rank_capped || next.rank_capped);
    }
    step.describe_iterate(next.tensor);
    step.set("iterate", std::move(next.tensor));
  }

 private:
  const Context& context_;
  ScaledSystem system_;
};

}  // namespace

std::unique_ptr<Scheme> practical_richardson(const Context& context) {
  return std::make_unique<PracticalRichardson>(context);
}

}  // namespace htwave

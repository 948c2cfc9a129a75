// Algorithm 1 of Bachmayr and Dahmen with its a priori tolerances. An iteration is one inner step.
// Its outer steps reduce the iterate to what an a priori bound needs, which in high dimensions is far less than the
// inner steps have reached. So the inner iterates are certified too. That does not change the sequence of iterates.
#include <algorithm>

#include "solver/wavelet_scheme.hpp"

namespace htwave {
namespace {

constexpr double delta = 0.1;
constexpr double alpha = 0.1;              // the slack in the near-optimal reduction
constexpr double beta = 0.1;               // both beta_1 and beta_2
constexpr double certified_share = 0.125;  // of an inner iterate's error, for the function that is certified

class PaperRichardson : public WaveletScheme {
 public:
  explicit PaperRichardson(const Context& given)
      : WaveletScheme(given, InverseRoot::from_theorem(delta, given.wavelets->floor())) {
    const auto [lower, upper] = system.spectrum();
    omega_ = 2 / (lower + upper);
    rho_ = (upper - lower) / (upper + lower);
    const double dim = op.tree().dim();
    const double svd = std::sqrt(std::max(2 * dim - 3, 1.0));
    const double coarsening = std::sqrt(dim);
    kappa_[0] = 1 / (1 + (1 + alpha) * (svd + coarsening + svd * coarsening));
    kappa_[1] = (1 + alpha) * svd * kappa_[0];
    kappa_[2] = coarsening * (svd + 1) * (1 + alpha) * kappa_[0];
  }

  void start(SolverState& state) const override {
    state.best = share(zero_tensor(op.tree()));
    state.method = PaperState{.iterate = state.best, .outer_error = (1 + delta) * load_norm / system.spectrum().lower};
  }

  void advance(Step& step) const override {
    auto& own = step.own<PaperState>();
    const double epsilon = own.outer_error;
    const double j = ++own.inner;
    const double eta = std::pow(rho_, j) * epsilon;
    const HTensor& w = own.iterate->tensor;

    const Approximation image = system.apply(w, eta / 2);
    const Approximation rhs = system.rhs(context.load, load_norm, eta / 2);
    const HTensor r = orthogonalise(BlockTensor(image.tensor) + BlockTensor(rhs.tensor, -1));
    Truncation next =
        reduce(BlockTensor(w) + BlockTensor(r, -omega_), beta * eta, beta * eta, context.settings.max_rank);

    const double residual = orthogonal_norm(r);
    const double inverse_norm = 1 / system.spectrum().lower;
    double error = std::min(inverse_norm * rho_ * (residual + eta) + (omega_ + 2 * beta) * eta,
                            (1 + (omega_ + 2 * beta) * j) * eta);
    step.progress.outer = own.outer + 1;
    const double expected = omega_ * residual + beta * eta;  // about the new iterate's error
    const Offer inner = offer(step, next.tensor, certified_share * expected, expected);
    if (error <= kappa_[0] * epsilon / 2) {
      own.outer_error = error = epsilon / 2;
      own.inner = 0;
      ++own.outer;
      const bool capped = next.rank_capped || inner.rank_capped;
      next = reduce(BlockTensor(next.tensor), kappa_[1] * error, kappa_[2] * error);
      if (!inner.concludes) judge_outer_step(step, next.tensor, error, capped);
      own.record = step.state.error_upper;
    }
    step.progress.residual = residual / load_norm;
    step.progress.estimate = error * system.spectrum().upper / load_norm;
    own.iterate = share(std::move(next.tensor));
    step.describe_iterate(*own.iterate);
  }

 private:
  /// The L2 coefficients of an iterate, with their certified relative bound.
  struct Offer {
    Iterate function;
    bool rank_capped;
    double bound;
    bool concludes;
  };

  /// Recovers an iterate to this accuracy and certifies it, and ends the solve if it meets the tolerance.
  Offer offer(Step& step, const HTensor& w, double accuracy, double expected) const {
    Truncation recovered = system.recover(w, accuracy, context.settings.max_rank);
    Iterate function = share(std::move(recovered.tensor));
    const Certificate certificate = step.offer(function, expected);
    const bool concludes = step.meets(certificate, step.concluding_share());
    if (concludes) step.conclude(truncations(*function), certificate.upper, &certificate);
    return {std::move(function), recovered.rank_capped, certificate.upper, concludes};
  }

  void judge_outer_step(Step& step, const HTensor& iterate, double error, bool capped) const {
    const Offer outer = offer(step, iterate, error / 20, error / 4);
    if (outer.concludes) return;
    // Early iterates may be reduced to zero, and a step may lower the error by less than its a priori bound.
    const bool on_schedule =
        outer.bound <= 4 * error * system.spectrum().upper * std::sqrt(op.condition_number()) / load_norm;
    const bool has_gained = step.state.error_upper < 0.9 * step.own<PaperState>().record;
    step.judge(has_gained || (on_schedule && !capped), capped, is_near_rounding(outer.function->tensor, outer.bound));
  }

  double omega_;
  double rho_;
  std::array<double, 3> kappa_{};
};

}  // namespace

std::unique_ptr<Scheme> paper_richardson(const Context& context) { return std::make_unique<PaperRichardson>(context); }

}  // namespace htwave

// Algorithm 1 of Bachmayr and Dahmen with its a priori tolerances. An iteration is one inner step.
#include <algorithm>

#include "solver/wavelet_scheme.hpp"

namespace htwave {
namespace {

constexpr double delta = 0.1;
constexpr double alpha = 0.1;  // the slack in the near-optimal reduction
constexpr double beta = 0.1;   // both beta_1 and beta_2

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
    if (error <= kappa_[0] * epsilon / 2) {
      error = epsilon / 2;
      // An iterate at the limit on ranks may be the last, so it is certified as it is.
      if (!next.rank_capped) next = reduce(BlockTensor(next.tensor), kappa_[1] * error, kappa_[2] * error);
      finish_outer_step(step, next, error);
    }
    step.progress.residual = residual / load_norm;
    step.progress.estimate = error * system.spectrum().upper / load_norm;
    own.iterate = share(std::move(next.tensor));
    step.describe_iterate(*own.iterate);
  }

 private:
  void finish_outer_step(Step& step, const Truncation& iterate, double error) const {
    auto& own = step.own<PaperState>();
    own.outer_error = error;
    own.inner = 0;
    ++own.outer;
    const double best = step.state.error_upper;
    Truncation recovered = system.recover(iterate.tensor, error / 20, context.settings.max_rank);
    const Iterate function = share(std::move(recovered.tensor));
    const Certificate certificate = step.offer(function, error / 4);
    if (step.meets(certificate, step.concluding_share()))
      return step.conclude(truncations(*function), certificate.upper, &certificate);
    const double bound = certificate.upper;
    // Early iterates may be reduced to zero, and a step may lower the error by less than its a priori bound.
    const bool on_schedule =
        bound <= 4 * error * system.spectrum().upper * std::sqrt(op.condition_number()) / load_norm;
    const bool capped = iterate.rank_capped || recovered.rank_capped;
    step.judge(bound < 0.9 * best || (on_schedule && !capped), capped, is_near_rounding(function->tensor, bound));
  }

  double omega_;
  double rho_;
  std::array<double, 3> kappa_{};
};

}  // namespace

std::unique_ptr<Scheme> paper_richardson(const Context& context) { return std::make_unique<PaperRichardson>(context); }

}  // namespace htwave

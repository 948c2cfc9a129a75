// Algorithm 1 of Bachmayr and Dahmen with its a priori tolerances. An iteration is one inner step.
#include <algorithm>

#include "operator/scaled_system.hpp"
#include "solver/iteration.hpp"

namespace htwave {
namespace {

constexpr double delta = 0.1;
constexpr double alpha = 0.1;  // the slack in the near-optimal reduction
constexpr double beta = 0.1;   // both beta_1 and beta_2

class PaperRichardson : public Scheme {
 public:
  explicit PaperRichardson(const Context& context)
      : context_(context), system_(context.op, InverseRoot::from_theorem(delta, context.op.floor())) {
    const auto [lower, upper] = system_.spectrum();
    omega_ = 2 / (lower + upper);
    rho_ = (upper - lower) / (upper + lower);
    const double dim = context.op.tree().dim();
    const double svd = std::sqrt(std::max(2 * dim - 3, 1.0));
    const double coarsening = std::sqrt(dim);
    kappa_[0] = 1 / (1 + (1 + alpha) * (svd + coarsening + svd * coarsening));
    kappa_[1] = (1 + alpha) * svd * kappa_[0];
    kappa_[2] = coarsening * (svd + 1) * (1 + alpha) * kappa_[0];
  }

  void start(SolverState& state) const override {
    state.tensors["iterate"] = zero_tensor(context_.op.tree());
    state.numbers["outer_error"] = (1 + delta) * context_.certifier.load_norm().upper / system_.spectrum().lower;
    state.numbers["outer"] = state.numbers["inner"] = 0;
  }

  void advance(Step& step) const override {
    const double epsilon = step.number("outer_error");
    const double j = ++step.number("inner");
    const double eta = std::pow(rho_, j) * epsilon;
    const double load_norm = context_.certifier.load_norm().upper;
    const HTensor& w = step.tensor("iterate");

    const Approximation image = system_.apply(w, eta / 2);
    const Approximation rhs = system_.rhs(context_.load, load_norm, eta / 2);
    const HTensor r = orthogonalise(BlockTensor(image.tensor) + BlockTensor(rhs.tensor, -1));
    Truncation next =
        reduce(BlockTensor(w) + BlockTensor(r, -omega_), beta * eta, beta * eta, context_.settings.max_rank);

    const double residual = orthogonal_norm(r);
    const double inverse_norm = 1 / system_.spectrum().lower;
    double error = std::min(inverse_norm * rho_ * (residual + eta) + (omega_ + 2 * beta) * eta,
                            (1 + (omega_ + 2 * beta) * j) * eta);
    step.progress.outer = static_cast<int>(step.number("outer")) + 1;
    if (error <= kappa_[0] * epsilon / 2) {
      error = epsilon / 2;
      // An iterate at the limit on ranks may be the last, so it is certified as it is.
      if (!next.rank_capped) next = reduce(BlockTensor(next.tensor), kappa_[1] * error, kappa_[2] * error);
      finish_outer_step(step, next, error);
    }
    step.progress.residual = residual / load_norm;
    step.progress.estimate = error * std::sqrt(system_.spectrum().upper / context_.certifier.initial_energy().lower);
    step.describe_iterate(next.tensor);
    step.set("iterate", std::move(next.tensor));
  }

 private:
  void finish_outer_step(Step& step, const Truncation& iterate, double error) const {
    step.number("outer_error") = error;
    step.number("inner") = 0;
    ++step.number("outer");
    const double best = step.number("error_upper");
    const Truncation function = system_.recover(iterate.tensor, error / 20, context_.settings.max_rank);
    const Certificate certificate = step.offer(function.tensor, error / 4);
    if (step.meets(certificate)) return step.conclude(function.tensor, certificate, true);
    const double bound = certificate.upper;
    // Early iterates may be reduced to zero, and a step may lower the error by less than its a priori bound.
    const bool on_schedule = bound <= 4 * error * system_.spectrum().upper / step.residual_for(1);
    const bool capped = iterate.rank_capped || function.rank_capped;
    step.judge(bound < 0.9 * best || (on_schedule && !capped), capped);
  }

  const Context& context_;
  ScaledSystem system_;
  double omega_;
  double rho_;
  std::array<double, 3> kappa_{};
};

}  // namespace

std::unique_ptr<Scheme> paper_richardson(const Context& context) { return std::make_unique<PaperRichardson>(context); }

}  // namespace htwave

#include "solver/iteration.hpp"

#include <algorithm>
#include <limits>
#include <numeric>
#include <utility>

#include "core/counters.hpp"
#include "core/fail.hpp"

namespace htwave {
namespace {

constexpr int most_stalls = 6;      // in a row, each with tighter tolerances, before rounding gets the blame
constexpr double floor_margin = 3;  // no bound gets much below this multiple of its own noise

constexpr int reduction_attempts = 4;
constexpr double telling_share = 0.05;  // of a bound, from which an error of the data may be what limits it

std::unique_ptr<Scheme> scheme_for(const Context& context) {
  if (context.settings.method == Method::galerkin) return galerkin(context);
  return context.settings.preset == Preset::paper ? paper_richardson(context) : practical_richardson(context);
}

/// Notes the certificate of the best function.
void record(const Certificate& certificate, std::map<std::string, double>& numbers) {
  numbers.at("error_lower") = certificate.lower;
  numbers.at("error_upper") = certificate.upper;
  numbers.at("error_absolute") = certificate.absolute;
}

}  // namespace

void as_far_as_memory_allows(const std::function<void()>& work) {
  try {
    work();
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::memory) throw;
  }
}

double Step::residual_for(double tolerance) {
  return tolerance * std::sqrt(number("energy_lower") * context_.op.spectrum().lower);
}

void Step::keep(HTensor v, const Certificate& certificate) {
  record(certificate, numbers_);
  set("best", std::move(v));
}

Certificate Step::offer(const HTensor& v, double expected_residual, bool with_contractions) {
  Certificate certificate = context_.certifier.certify(v, expected_residual, with_contractions);
  number("energy_lower") = std::max(number("energy_lower"), certificate.energy.lower);
  number("energy_upper") = std::min(number("energy_upper"), certificate.energy.upper);
  number("concluded") = 0;
  number("noise") = certificate.upper * certificate.dual.noise / certificate.dual.upper;
  describe_bounds(certificate);
  progress.estimate = certificate.upper;
  if (certificate.upper < number("error_upper")) keep(v, certificate);
  // Tensor arithmetic rounds in L2, which the finest wavelets amplify in energy.
  const Spectrum scales = context_.op.scaling_range(BlockTensor(v));
  const double roughness = std::numeric_limits<double>::epsilon() * std::sqrt(scales.upper / scales.lower);
  near_rounding_ = roughness > 0.05 * progress.residual;
  return certificate;
}

void Step::conclude(const HTensor& v, const Certificate& certificate, bool reduce) {
  number("concluded") = 1;
  if (reduce) as_far_as_memory_allows([&] { keep_smallest(v, certificate); });
}

// A truncation is taken to add its error, times an unknown factor, to the bound in squares. The factor starts near 1
// and is then read off the certificates; it is smaller where the truncation removes noise.
void Step::keep_smallest(const HTensor& v, const Certificate& certificate) {
  const double tolerance = context_.settings.tolerance;
  const Hsvd whole = hsvd(orthogonalise(BlockTensor(v)));
  const double allowed = certificate.dual.upper * tolerance / certificate.upper;
  const auto added = [&](double bound) { return std::sqrt(std::max(square(bound) - square(certificate.upper), 0.0)); };
  const double room = allowed * added(tolerance) / tolerance;
  double budget = 0.9 * room;
  double met = 0;  // the largest budget that met the tolerance, and the smallest that missed it
  double missed = HUGE_VAL;
  for (int attempt = 0; attempt < reduction_attempts; ++attempt) {
    Truncation cut = reduce_in_energy(whole, context_.op.scaling(), budget, 0.15 * std::min(budget, room));
    const Certificate smaller = context_.certifier.certify(cut.tensor, std::hypot(certificate.dual.value, cut.error));
    if (meets(smaller)) {
      met = budget;
      describe_bounds(smaller);
      const bool minimal = max_rank(cut.tensor) == 1;
      keep(std::move(cut.tensor), smaller);
      if (minimal || smaller.upper > 0.92 * tolerance) return;
    } else {
      missed = budget;
    }
    if (missed < 1.2 * met) return;
    budget *= std::clamp(0.96 * added(tolerance) / (added(smaller.upper) + 1e-3 * tolerance), 0.25, 1.6);
    if (budget <= met || budget >= missed) budget = (met + missed) / 2;
  }
}

void Step::judge(bool headway, bool rank_capped) {
  number("stalls") = headway ? 0 : number("stalls") + (near_rounding_ ? 2 : 1);
  if (!headway && rank_capped) {
    number("exhausted_rank") = context_.settings.max_rank;
    number("stalls") = 0;
  } else if (!headway) {
    number("tightness") /= 2;
  }
}

void Step::describe_bounds(const Certificate& certificate) {
  progress.error_lower = certificate.lower;
  progress.error_upper = certificate.upper;
  progress.residual = certificate.dual.value / context_.certifier.load_norm().upper;
}

void Step::describe_iterate(const HTensor& v) {
  progress.max_rank = max_rank(v);
  progress.coefficients = support_size(v);
  progress.max_level = max_level(v);
}

void Step::commit(SolverState& state) && {
  state.numbers = std::move(numbers_);
  for (auto& [name, tensor] : tensors_) state.tensors[name] = std::move(tensor);
  state.history.push_back(progress);
}

Iteration::Iteration(const Operator& op, Load load, const Settings& settings)
    : load_(std::move(load)),
      certifier_(op, load_),
      context_{op, load_, certifier_, settings},
      scheme_(scheme_for(context_)) {}

SolverState Iteration::initial_state() const {
  const Spectrum energy = certifier_.initial_energy();
  const double error = load_.parts.empty() ? 0 : 1;
  SolverState state;
  state.numbers = {{"error_lower", error},
                   {"error_upper", error},
                   {"error_absolute", std::sqrt(energy.upper)},
                   {"energy_lower", energy.lower},
                   {"energy_upper", energy.upper},
                   {"tolerance", context_.settings.tolerance},
                   {"concluded", 1},
                   {"noise", 0},
                   {"stalls", 0},
                   {"tightness", 1},
                   {"exhausted_rank", 0},
                   {"load_exponent", static_cast<double>(load_.exponent)},
                   {"operator_exponent", static_cast<double>(context_.op.exponent())}};
  state.tensors["best"] = zero_tensor(context_.op.tree());
  scheme_->start(state);
  return state;
}

void Iteration::check(const SolverState& state) const {
  const SolverState wanted = initial_state();
  for (const auto& [name, value] : wanted.numbers) {
    if (!state.numbers.contains(name) || std::isnan(state.numbers.at(name)))
      fail_file("the checkpoint lacks the number '{}'", name);
  }
  for (const auto& [name, unused] : wanted.tensors) {
    if (!state.tensors.contains(name)) fail_file("the checkpoint lacks the tensor '{}'", name);
    const HTensor& tensor = state.tensors.at(name);
    check_consistency(tensor, "a tensor of the checkpoint");
    context_.op.tree().each_leaf([&](int node, int) {
      const auto exists = [&](Index index) {
        return index >= 0 && (index < 8 || index >= 16) &&
               context_.op.coordinate(node).basis().contains(Wavelet::from_index(index));
      };
      if (!std::ranges::all_of(tensor[node].support, exists))
        fail_file("the checkpoint names a wavelet that does not exist");
    });
  }
}

std::string Iteration::obstacle(const SolverState& state, std::string_view load_option) const {
  const double bound = state.numbers.at("error_upper");
  const DualNorm dual = certifier_.certify(state.tensors.at("best"), state.numbers.at("error_absolute")).dual;
  const DataErrors& data = dual.residual.data_errors;
  const auto [size, option] = std::max<std::pair<double, std::string_view>>(
      {{data.load, load_option}, {data.weight, "--weight"}, {data.potential, "--potential"}});
  if (size < std::max(dual.noise - data.total(), telling_share * dual.upper)) {
    return fmt::format("rounding, which fine cells and widely varying coefficients amplify, keeps the bound at {:.1e}",
                       bound);
  }
  return fmt::format("{} cannot be resolved better, and adds {:.1e} to the bound", option, bound * size / dual.upper);
}

void Iteration::adapt(SolverState& state) const {
  auto& number = state.numbers;
  const Settings& settings = context_.settings;
  if (std::exchange(number.at("tolerance"), settings.tolerance) != settings.tolerance && number.at("stalls") > 0) {
    number.at("stalls") = 0;
    number.at("tightness") = 1;
  }
  HTensor& best = state.tensors.at("best");
  if (max_rank(best) <= settings.max_rank) return;
  Truncation cut =
      reduce_in_energy(hsvd(orthogonalise(BlockTensor(best))), context_.op.scaling(), 0, 0, settings.max_rank);
  const Certificate certificate = certifier_.certify(cut.tensor, std::max(cut.error, number.at("error_absolute")));
  record(certificate, number);
  best = std::move(cut.tensor);
}

std::optional<StopReason> Iteration::stop_reason(const SolverState& state) const {
  const auto& number = state.numbers;
  if (number.at("error_upper") <= context_.settings.tolerance) {
    const bool may_improve = number.at("concluded") == 0 && number.at("stalls") == 0 && !limit_reached(state);
    return may_improve ? std::nullopt : std::optional(StopReason::converged);
  }
  return limit_reached(state);
}

std::optional<StopReason> Iteration::limit_reached(const SolverState& state) const {
  const auto& number = state.numbers;
  if (number.at("exhausted_rank") >= context_.settings.max_rank) return StopReason::max_rank;
  const bool below_noise = number.at("noise") > context_.settings.tolerance / 2 &&
                           number.at("error_upper") <= floor_margin * number.at("noise");
  if (number.at("stalls") >= most_stalls || below_noise || !(number.at("energy_lower") > 0))
    return StopReason::rounding_floor;
  if (std::ssize(state.history) >= context_.settings.max_iterations) return StopReason::max_iterations;
  return std::nullopt;
}

void Iteration::advance(SolverState& state) const {
  const Communicator& comm = context_.op.tree().comm();
  const double start = now();
  const double flops_before = counters().flops;
  counters().max_rank = 1;
  Step step(context_, state);
  if (!state.history.empty()) step.progress = state.history.back();
  step.progress.outer = ++step.progress.iteration;
  scheme_->advance(step);

  const Vector flops = comm.gather(Vector{counters().flops - flops_before});
  step.progress.flops += std::accumulate(flops.begin(), flops.end(), 0.0);
  step.progress.seconds += comm.max(now() - start);
  step.progress.max_intermediate_rank =
      std::max(static_cast<int>(comm.max(counters().max_rank)), step.progress.max_rank);
  std::move(step).commit(state);
}

}  // namespace htwave

#include "solver/resources.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "core/memory.hpp"
#include "function/cut_effect.hpp"
#include "linalg/blas_threads.hpp"
#include "solver/collective_validation.hpp"

namespace htwave {
namespace {

constexpr double matrix_share = 0.65;  // of the memory left; the rest is for index sets, messages and the allocator
constexpr std::int64_t library_bytes = std::int64_t{16} << 20;  // that BLAS and HDF5 have yet to touch

}  // namespace

void validate(const Settings& settings) {
  if (!(settings.tolerance > 0 && settings.tolerance < 1))
    refuse("--tol must lie between 0 and 1, but is {}", settings.tolerance);
  if (!(settings.absolute_tolerance >= 0 && std::isfinite(settings.absolute_tolerance)))
    refuse("--abs-tol must not be negative, but is {}", settings.absolute_tolerance);
  if (settings.max_rank < 1) refuse("--max-rank must be at least 1, but is {}", settings.max_rank);
  if (settings.max_iterations < 0) refuse("--max-iterations must not be negative, but is {}", settings.max_iterations);
  if (settings.max_memory < 0) refuse("--max-memory must not be negative");
  if (settings.scalapack_min_rank < 1)
    refuse("--scalapack-min-rank must be at least 1, but is {}", settings.scalapack_min_rank);
  if (settings.method == Method::galerkin && settings.preset == Preset::paper)
    refuse("--preset paper applies to --method richardson only");
}

ValidProblem validated(const Communicator& comm, Problem problem, const Settings& settings) {
  comm.together([&] {
    validate(settings);
    claim_blas_buffer();
  });
  ValidProblem valid = validate(comm, std::move(problem), settings.max_memory);
  if (!valid.problem.distributions.empty()) comm.together([&] { check_cuts(valid.problem); });
  return valid;
}

std::int64_t matrix_limit(const Communicator& comm, const Settings& settings) {
  const std::int64_t left =
      memory_limit(settings.max_memory, comm.processes_on_node()) - resident_bytes() - library_bytes;
  return static_cast<std::int64_t>(matrix_share * static_cast<double>(left));
}

std::optional<StopReason> limited_step(std::int64_t matrix_bytes, const std::function<bool()>& stop_requested,
                                       bool is_good_enough, const std::function<void()>& advance) {
  try {
    const Limits limits(matrix_bytes, stop_requested);
    advance();
    return std::nullopt;
  } catch (const Error& error) {
    if (error.kind() == Error::Kind::memory) return is_good_enough ? StopReason::converged : StopReason::max_memory;
    if (error.kind() == Error::Kind::interrupted) return StopReason::interrupted;
    throw;
  }
}

Progress next_progress(const Communicator& comm, const std::vector<Progress>& history,
                       const std::function<void(Progress&)>& work) {
  const double start = now();
  const double flops_before = counters().flops;
  counters().max_rank = 1;
  Progress progress = history.empty() ? Progress{} : history.back();
  progress.outer = ++progress.iteration;
  work(progress);
  const Vector flops = comm.gather(Vector{counters().flops - flops_before});
  progress.flops += std::accumulate(flops.begin(), flops.end(), 0.0);
  progress.seconds += comm.max(now() - start);
  progress.max_intermediate_rank = std::max(static_cast<int>(comm.max(counters().max_rank)), progress.max_rank);
  return progress;
}

int highest_rank(const std::vector<Progress>& history, int last) {
  for (const Progress& progress : history) last = std::max(last, progress.max_intermediate_rank);
  return last;
}

}  // namespace htwave

#include "options/job_input.hpp"

#include <cmath>
#include <utility>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "io/atomic_file.hpp"
#include "io/file_lock.hpp"
#include "io/stored_function.hpp"
#include "problem/validation.hpp"

namespace htwave {
namespace {

namespace fs = std::filesystem;

void check_each_path(const SolveOptions& options) {
  using Named = std::pair<const char*, fs::path>;
  std::vector<Named> written;
  if (!options.output.empty()) written.emplace_back("--output", options.output);
  if (!options.checkpoint.empty()) written.emplace_back("--checkpoint", options.checkpoint);
  for (const Named& text : {Named{"--summary", options.summary}, Named{"--history", options.history}}) {
    if (!text.second.empty() && !is_stream(text.second)) written.push_back(text);
  }
  std::vector<Named> named = written;
  if (!options.rhs_file.empty()) named.emplace_back("--rhs-file", options.rhs_file);
  for (const auto& [option, path] : written) {
    for (const auto& [other, other_path] : named) {
      const fs::path file = resolved(other_path);
      if (file == temporary_path(path) || file == turn_path(path) ||
          (path == options.checkpoint && (file == previous_path(path) || file == lock_path(path)))) {
        refuse("{}: {} is taken, since {} needs that name beside its own", other, other_path.string(), option);
      }
    }
  }
  for (const auto& [option, path] : written) require_writable(path, option);
}

void add_densities(SolveOptions& options, JobInput& job) {
  const ValidProblem valid = validate_except_spectrum(job.problem);
  const Scope scope{.dim = job.problem.dim,
                    .option = "--quantity",
                    .definitions = &options.definitions,
                    .parameters = job.problem.parameters};
  for (const std::string& text : options.quantities) {
    options.places.locate_errors(job.densities.size(), [&] {
      job.densities.push_back(parse_source(text, scope, valid.problem.sides));
      validate(job.densities.back(), valid, "--quantity");
    });
  }
}

}  // namespace

JobInput job_input(SolveOptions& options, Provenance provenance, std::optional<StoredFunction> load) {
  if (options.read_matrix) std::exchange(options.read_matrix, {})(options);
  return options.places.locate_errors([&] {
    validate(options.settings);
    JobInput job{.options = static_cast<const JobOptions&>(options)};
    ProblemRecord record{std::move(options.specification), std::move(load)};
    if (!options.rhs_file.empty()) record.rhs_file = open_stored_function(options.rhs_file.string());
    if (!options.first_guess.empty()) job.first_guess = open_stored_function(options.first_guess.string());
    job.problem = make_problem(record, options.definitions);
    job.run = {std::move(record), options.settings, std::move(provenance), options.count};
    if (!options.quantities.empty()) add_densities(options, job);
    return job;
  });
}

RunLimits run_limits(const Communicator& comm, const SolveOptions& options, double start_time,
                     std::function<bool()> stop_requested) {
  return {std::move(stop_requested), start_time + options.max_walltime.value_or(HUGE_VAL),
          resident_limit(comm, options.settings.max_memory)};
}

JobInput read_within(const Communicator& comm, const RunLimits& limits, const std::function<JobInput()>& read) {
  const PhaseTimer timer(Phase::setup);
  JobInput job;
  oversee_setup(comm, limits, "reading the problem", [&] { comm.together([&] { job = read(); }); });
  job.limits = limits;
  return job;
}

void check_paths(const SolveOptions& options) {
  options.places.locate_errors([&] { check_each_path(options); });
}

}  // namespace htwave

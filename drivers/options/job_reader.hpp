#pragma once

#include <string>
#include <vector>

#include "options/option_sources.hpp"

namespace htwave {

/// Fills a job's description from its options, by their table. It refuses values that are malformed and options without
/// effect; all else is left to the job's validation. Writes nothing and does not communicate.
struct JobReader {
  JobReader() = default;
  /// Reads the problem file and all that is quick to read, such as the limits.
  explicit JobReader(Invocation invocation);

  /// Reads the matrix and the formulas, which may take long, and so completes `job`.
  void read_problem();
  /// After that: the likely slips in the input, and the unused constants.
  [[nodiscard]] std::vector<std::string> warnings() const;

  /// That of a constant formula in this value.
  [[nodiscard]] Scope scope_of(const OptionValue& value) {
    return {.dim = job.texts.dim,
            .option = value.option,
            .definitions = &definitions,
            .time = job.goal == Goal::evolve ? Scope::Time::barred : Scope::Time::absent};
  }

  OptionValues values;
  JobDescription job;
  Definitions definitions;  ///< of the job's texts
  // These are for the front end, since the job neither prints nor sets threads.
  bool quiet = false;
  int threads = 1;  ///< of BLAS, in each process
};

}  // namespace htwave

// What the public library's solves and its results share.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string_view>

#include "api/job.hpp"
#include "evaluation/evaluate.hpp"
#include "htwave/htwave.hpp"

namespace htwave {

/// Refuses a call before MPI_Init or after MPI_Finalize.
void require_running_mpi();

struct Result::Parts {
  /// The points as rows, checked, once the evaluator is ready. Collective.
  [[nodiscard]] View rows_of(std::span<const double> points);
  [[nodiscard]] const StoredFunction& function() const {
    return time ? job->outcome.times[*time].function : job->outcome.function;
  }
  /// The stored times that the result stands for. Refuses the call of `member` if there are none.
  [[nodiscard]] std::span<const TimeRecord> times(std::string_view member) const;

  std::shared_ptr<const Communicator> comm;
  std::shared_ptr<const JobResult> job;
  std::optional<std::size_t> time{};  ///< if the result stands for one of the job's stored times alone
  std::optional<Evaluator> evaluator{};
};

}  // namespace htwave

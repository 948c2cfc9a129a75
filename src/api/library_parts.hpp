// What the public library's solves and its results share.
#pragma once

#include <memory>
#include <optional>

#include "api/job.hpp"
#include "evaluation/evaluate.hpp"
#include "htwave/htwave.hpp"

namespace htwave {

/// Refuses a call before MPI_Init or after MPI_Finalize.
void require_running_mpi();

struct Result::Parts {
  /// The points as rows, checked, once the evaluator is ready. Collective.
  [[nodiscard]] View rows_of(std::span<const double> points);

  std::shared_ptr<const Communicator> comm;
  JobResult job;
  std::optional<Evaluator> evaluator{};
};

}  // namespace htwave

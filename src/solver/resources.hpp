// What every solver does to start safely, to keep within its memory, and to account for its work. All is collective.
#pragma once

#include "problem/validation.hpp"
#include "solver/iterative.hpp"

namespace htwave {

/// Setting up may take this much for matrices, so that a tiny limit still gets its result.
inline constexpr std::int64_t setup_bytes = std::int64_t{256} << 20;

/// Checks the settings too.
[[nodiscard]] ValidProblem validated(const Communicator& comm, Problem problem, const Settings& settings);
/// The bytes that matrices may take from now on.
[[nodiscard]] std::int64_t matrix_limit(const Communicator& comm, const Settings& settings);

/// Runs an iteration, and returns why it was abandoned if it was. Lack of memory is no failure if the result so far
/// `is_good_enough`.
[[nodiscard]] std::optional<StopReason> limited_step(std::int64_t matrix_bytes,
                                                     const std::function<bool()>& stop_requested, bool is_good_enough,
                                                     const std::function<void()>& advance);

/// The row that follows `history`: `work` fills in its findings, and this adds its costs.
[[nodiscard]] Progress next_progress(const Communicator& comm, const std::vector<Progress>& history,
                                     const std::function<void(Progress&)>& work);

/// Of all intermediate tensors of a run, whose result has the rank `last`. Does not communicate.
[[nodiscard]] int highest_rank(const std::vector<Progress>& history, int last);

}  // namespace htwave

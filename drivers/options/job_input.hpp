// From options to a job. Nothing here communicates.
#pragma once

#include "options/solve_options.hpp"

namespace htwave {

/// Everything that the options stand for, checked as far as is possible without the solver. `load` takes the place of
/// --rhs-file.
[[nodiscard]] JobInput job_input(SolveOptions& options, Provenance provenance, std::optional<StoredFunction> load = {});

/// Refuses files that cannot be written, or whose temporary or previous version would land on another file.
void check_paths(const SolveOptions& options);

}  // namespace htwave

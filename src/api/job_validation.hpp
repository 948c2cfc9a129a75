#pragma once

#include "parallel/communicator.hpp"
#include "specification/job_description.hpp"

namespace htwave {

/// The checks of a job, whichever front end has described it. The solver makes those of the problem itself, with
/// problem/validation. Opens the functions that are given as files, and adds `rhs_file` to the problem. Leaves all
/// files as they are. Collective.
void validate_and_open(const Communicator& comm, JobDescription& job);

}  // namespace htwave

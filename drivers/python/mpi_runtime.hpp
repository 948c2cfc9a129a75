// MPI within an interpreter, which also starts other programs, and whose processes may end at any line.
#pragma once

#include <mpi.h>

namespace htwave {

/// Initialises MPI unless the program has. It leaves the environment as it was, for the programs that Python starts.
void start_mpi();

/// Finalises MPI if start_mpi has initialised it. After a failure other processes may still wait for this one, and
/// only an exit without that makes the launcher end them.
void finish_mpi(bool has_failed);

/// Collective. If `comm` holds all processes and one of them finalises MPI instead of making this call, it throws on
/// the others, which would else wait for ever. The first call only sets that up.
void require_all_processes(MPI_Comm comm);

}  // namespace htwave

// Starting under RLIMIT_AS or RLIMIT_DATA. Without such a limit nothing here has any effect.
#pragma once

namespace htwave {

/// Keeps the libraries' threads from reserving address space that they do not need. Call it first in main().
void economise_address_space();

/// Throws a memory Error if MPI and BLAS cannot both start. MPI_Init itself would crash or print pages of errors.
void require_room_to_start();

}  // namespace htwave

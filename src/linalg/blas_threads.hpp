// OpenBLAS maps a work buffer for each thread on first use, and retries for ever if it cannot. Under a limit on the
// address space these functions therefore check that the buffers fit, have them mapped at once, and throw a memory
// Error otherwise. They do not communicate, and do nothing with another BLAS.
#pragma once

#include <cstddef>
#include <string>

namespace htwave {

/// OpenBLAS's BUFFER_SIZE on x86-64, and a little for alignment and its tables.
inline constexpr std::size_t blas_buffer_bytes = std::size_t{129} << 20;

/// Secures the buffer of the calling thread. Call it before the first use of BLAS.
void claim_blas_buffer();

/// The processor type whose kernels OpenBLAS uses; empty for another BLAS.
[[nodiscard]] std::string blas_core();

/// The number of threads that BLAS uses in this process.
[[nodiscard]] int blas_threads();

/// Sets the number of threads that BLAS uses in this process, and secures the buffers of the new ones.
void set_blas_threads(int count);

}  // namespace htwave

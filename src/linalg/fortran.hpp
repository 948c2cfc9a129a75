// Prototypes of the BLAS, LAPACK and ScaLAPACK routines in use. A row-major matrix is, to them, its transpose.
#pragma once

#include <fmt/format.h>
#include <mpi.h>

#include <algorithm>
#include <cstddef>
#include <limits>

#include "htwave/core/error.hpp"
#include "linalg/matrix.hpp"

namespace htwave::fortran {

using Int = const int*;
using In = const double*;
using Flag = const char*;
using Length = std::size_t;  // hidden length of a character argument

extern "C" {
void dgemm_(Flag, Flag, Int m, Int n, Int k, In alpha, In a, Int lda, In b, Int ldb, In beta, double* c, Int ldc,
            Length, Length);
void dgeqrt_(Int m, Int n, Int nb, double* a, Int lda, double* t, Int ldt, double* work, int* info);
void dgemqrt_(Flag, Flag, Int m, Int n, Int k, Int nb, In v, Int ldv, In t, Int ldt, double* c, Int ldc, double* work,
              int* info, Length, Length);
void dgesdd_(Flag, Int m, Int n, double* a, Int lda, double* s, double* u, Int ldu, double* vt, Int ldvt, double* work,
             Int lwork, int* iwork, int* info, Length);
void dgesvd_(Flag, Flag, Int m, Int n, double* a, Int lda, double* s, double* u, Int ldu, double* vt, Int ldvt,
             double* work, Int lwork, int* info, Length, Length);
void dgejsv_(Flag, Flag, Flag, Flag, Flag, Flag, Int m, Int n, double* a, Int lda, double* sva, double* u, Int ldu,
             double* v, Int ldv, double* work, Int lwork, int* iwork, int* info, Length, Length, Length, Length, Length,
             Length);
void dsyevd_(Flag, Flag, Int n, double* a, Int lda, double* w, double* work, Int lwork, int* iwork, Int liwork,
             int* info, Length, Length);
void dsbev_(Flag, Flag, Int n, Int kd, double* ab, Int ldab, double* w, double* z, Int ldz, double* work, int* info,
            Length, Length);
void dpotrf_(Flag, Int n, double* a, Int lda, int* info, Length);
void dgetrf_(Int m, Int n, double* a, Int lda, int* pivots, int* info);
void dgetrs_(Flag, Int n, Int count, In a, Int lda, Int pivots, double* b, Int ldb, int* info, Length);
void dgees_(Flag, Flag, const void* select, Int n, double* a, Int lda, int* selected, double* real, double* imaginary,
            double* vs, Int ldvs, double* work, Int lwork, int* bwork, int* info, Length, Length);
void dtrsm_(Flag, Flag, Flag, Flag, Int m, Int n, In alpha, In a, Int lda, double* b, Int ldb, Length, Length, Length,
            Length);
void dpstrf_(Flag, Int n, double* a, Int lda, int* pivots, int* rank, In tolerance, double* work, int* info, Length);
__attribute__((weak)) void openblas_set_num_threads(int count);
__attribute__((weak)) int openblas_get_num_threads();
__attribute__((weak)) char* openblas_get_corename();

int Csys2blacs_handle(MPI_Comm comm);
void Cfree_blacs_system_handle(int handle);
void Cblacs_gridinit(int* context, Flag order, int rows, int columns);
void Cblacs_gridexit(int context);
void descinit_(int* desc, Int m, Int n, Int mb, Int nb, Int rsrc, Int csrc, Int context, Int lld, int* info);
void pdgeqrf_(Int m, Int n, double* a, Int ia, Int ja, Int desc, double* tau, double* work, Int lwork, int* info);
void pdorgqr_(Int m, Int n, Int k, double* a, Int ia, Int ja, Int desc, In tau, double* work, Int lwork, int* info);
void pdgesvd_(Flag, Flag, Int m, Int n, double* a, Int ia, Int ja, Int desca, double* s, double* u, Int iu, Int ju,
              Int descu, double* vt, Int ivt, Int jvt, Int descvt, double* work, Int lwork, int* info, Length, Length);
}

inline int narrow(Size value) {
  if (value > std::numeric_limits<int>::max()) throw Error(Error::Kind::memory, "a matrix is too large for LAPACK");
  return static_cast<int>(value);
}

inline void check(int info, const char* routine) {
  if (info != 0) throw Error(Error::Kind::internal, fmt::format("{} failed with info {}", routine, info));
}

/// Calls routine(work, &length) twice: to ask for the size of the workspace, then to compute.
template <class Routine>
void with_workspace(const Routine& routine) {
  double wanted = 0;
  int length = -1;
  routine(&wanted, &length);
  length = std::max(1, narrow(static_cast<Size>(wanted)));
  Matrix work = Matrix::uninitialised(1, length);
  routine(work.data(), &length);
}

}  // namespace htwave::fortran

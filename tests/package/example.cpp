#include <cmath>
#include <cstdio>
#include <htwave/htwave.hpp>

// Solves -Laplace u + sum_i x_i^2 u = prod_i cos(x_i) on the unit cube, with u = 0 on its boundary.
int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  htwave::Problem problem{.dim = 4, .potential = [](double x) { return x * x; }};
  problem.rhs.terms.push_back({.product = [](double x) { return std::cos(x); }});
  const htwave::Result u = htwave::solve(MPI_COMM_WORLD, problem, {.tolerance = 1e-2}, [](const htwave::Progress& p) {
    std::printf("iteration %d: error <= %.2e\n", p.iteration, p.error_upper);
  });
  const double centre = u.value(std::vector(4, 0.5)).value();
  u.write("example.h5");
  if (rank == 0) std::printf("u(centre) = %.6f, relative energy error <= %.2e\n", centre, u.error_upper());
  MPI_Finalize();
  return u.reason() == htwave::StopReason::converged ? 0 : 1;
}

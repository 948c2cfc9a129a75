// Times the dense kernels for drivers/benchmark.py: dgemm on process 0, and the QR and SVD of an r^2 x r node by
// process 0 alone and by all processes. The arguments are the ranks r; the output is JSON.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <nlohmann/json.hpp>
#include <random>

#include "core/counters.hpp"
#include "core/memory.hpp"
#include "linalg/blas_threads.hpp"
#include "linalg/products.hpp"
#include "linalg/team.hpp"

namespace htwave {
namespace {

Matrix filled(Size rows, Size columns) {
  std::mt19937_64 random(1);
  Matrix a(rows, columns);
  for (double& entry : a.values()) entry = std::generate_canonical<double, 53>(random) - 0.5;
  return a;
}

double fastest_of_five(const std::function<void()>& work) {
  double fastest = HUGE_VAL;
  for (int repeat = 0; repeat < 5; ++repeat) {
    const double start = now();
    work();
    fastest = std::min(fastest, now() - start);
  }
  return fastest;
}

void measure(const std::vector<Size>& ranks) {
  const Communicator world(MPI_COMM_WORLD);
  const Team all(world.range(0, world.size()), 0);
  if (!world.is_coordinator()) return all.serve();
  constexpr Size size = 1500;
  const Matrix square_matrix = filled(size, size);
  nlohmann::json report{
      {"blas_core", blas_core()},
      {"dgemm", 2.0 * size * size * size / fastest_of_five([&] { (void)product(square_matrix, square_matrix); })}};
  const Team alone;
  for (const Size rank : ranks) {
    const Matrix node = filled(rank * rank, rank);
    for (const auto& [name, team] : {std::pair("alone", &alone), std::pair("group", &all)}) {
      const Team& workers = *team;
      report["nodes"][std::to_string(rank)][name] = {
          {"qr", fastest_of_five([&] { (void)workers.qr(node); })},
          {"svd", fastest_of_five([&] { (void)workers.right_singular(node); })}};
    }
  }
  all.dismiss();
  fmt::print("{}\n", report.dump());
}

}  // namespace
}  // namespace htwave

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  try {
    htwave::set_blas_threads(1);
    htwave::keep_freed_memory();
    std::vector<htwave::Size> ranks;
    for (int i = 1; i < argc; ++i) ranks.push_back(std::max(std::stoi(argv[i]), 1));
    htwave::measure(ranks);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "htwave-kernels RANK...: %s\n", error.what());
    MPI_Abort(MPI_COMM_WORLD, EXIT_FAILURE);
  }
  return MPI_Finalize();
}

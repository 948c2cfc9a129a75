#include "solver/collective_validation.hpp"

#include "core/memory.hpp"
#include "problem/definiteness.hpp"
#include "problem/diffusion_memory.hpp"

namespace htwave {

ValidProblem validate(const Communicator& comm, Problem problem, std::int64_t max_memory) {
  const int processes = comm.processes_on_node();
  ValidProblem valid;
  std::vector<double> ends;
  comm.together([&] {
    valid = validate_except_spectrum(std::move(problem));
    const std::vector<MatrixEntry>& entries = valid.problem.diffusion;
    const int dim = valid.problem.dim;
    require_room_for_entries(std::ssize(entries), correlation_spectrum_bytes(entries, dim),
                             memory_limit(max_memory, processes));
    if (!comm.is_coordinator()) return;
    const Spectrum spectrum = correlation_spectrum(entries, dim);
    ends = {spectrum.lower, spectrum.upper};
  });
  ends = comm.broadcast(std::move(ends));
  valid.correlation = {ends[0], ends[1]};
  return valid;
}

}  // namespace htwave

#include "api/oversight.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/counters.hpp"
#include "core/memory.hpp"
#include "core/watch.hpp"
#include "parallel/shared_stop.hpp"
#include "solver/resources.hpp"

namespace htwave {
namespace {

constexpr double sheltered_seconds = 1;
/// Kept for the growth between two polls, and for writing files.
constexpr std::int64_t slack_bytes = std::int64_t{12} << 20;
constexpr std::int64_t least_room = std::int64_t{24} << 20;

}  // namespace

// The default limit is only a fair share of the node, which the one process that fits a term may well exceed.
std::int64_t resident_limit(const Communicator& comm, std::int64_t max_memory) {
  return std::max(memory_limit(max_memory, comm.processes_on_node()) - slack_bytes,
                  resident_bytes() + (max_memory > 0 ? least_room : setup_bytes));
}

void oversee(const Communicator& comm, const RunLimits& limits, const std::string& activity,
             const std::function<void()>& work) {
  SharedStop stop(comm, [&] { return limits.stop_requested() || now() > limits.deadline; });
  const Watch watch([&] { return stop.is_requested(); }, limits.resident_bytes);
  const Activity named(activity);
  try {
    work();
  } catch (const Error& error) {
    if (error.kind() == Error::Kind::interrupted) stop.settle();  // only that kind is sure to be thrown on all
    throw;
  }
  stop.settle();
}

void oversee_setup(const Communicator& comm, const RunLimits& limits, const std::string& activity,
                   const std::function<void()>& work) {
  const double earliest = now() + sheltered_seconds;
  const RunLimits sheltered{[&] { return limits.stop_requested() && now() > earliest; },
                            std::max(limits.deadline, earliest), limits.resident_bytes};
  try {
    oversee(comm, sheltered, activity, work);
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::interrupted) throw;
    if (comm.max(limits.stop_requested() ? 1 : 0) > 0)
      throw Error(error.kind(), fmt::format("{}, before the first iteration; nothing was written", error.what()));
    throw Error(error.kind(), fmt::format("{}, since --max-walltime was reached before the first iteration; nothing "
                                          "was written; raise that limit, or --tol",
                                          error.what()));
  }
}

}  // namespace htwave

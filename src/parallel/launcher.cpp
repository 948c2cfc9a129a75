#include "parallel/launcher.hpp"

#include <algorithm>
#include <charconv>
#include <cstdlib>
#include <string_view>

namespace htwave {
namespace {

std::string_view variable(const char* name) {
  const char* value = std::getenv(name);
  return value == nullptr ? "" : value;
}

/// The number that `text` starts with, or 0.
int leading_number(std::string_view text) {
  int number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number);
  return std::max(number, 0);
}

/// A node's entry in SLURM's list of counts, where "4(x2),3" stands for 4, 4, 3.
int count_of_node(std::string_view list, int node) {
  while (!list.empty()) {
    const std::string_view item = list.substr(0, list.find(','));
    const std::size_t times = item.find('x');
    node -= times == std::string_view::npos ? 1 : leading_number(item.substr(times + 1));
    if (node < 0) return leading_number(item);
    list.remove_prefix(std::min(item.size() + 1, list.size()));
  }
  return 0;
}

}  // namespace

// Under mpirun, SLURM's step consists of Open MPI's daemons, so Open MPI's own count comes first.
int launched_on_node() {
  if (const int count = leading_number(variable("OMPI_COMM_WORLD_LOCAL_SIZE")); count > 0) return count;
  return std::max(1, count_of_node(variable("SLURM_STEP_TASKS_PER_NODE"), leading_number(variable("SLURM_NODEID"))));
}

void prepare_start_alone() {
  if (!variable("PMIX_RANK").empty() || !variable("PMI_RANK").empty()) return;
  setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
  setenv("OMPI_MCA_pml", "ob1", 0);
  setenv("OMPI_MCA_btl", "self", 0);
}

}  // namespace htwave

#pragma once

#include <map>
#include <string>
#include <vector>

#include "htwave/solver/progress.hpp"
#include "tensor/htensor.hpp"

namespace htwave {

/// All that an iteration depends on besides the problem and the settings. Nothing in it depends on the number of
/// processes. Names are plain identifiers; numbers may be infinite; a node may have no rows.
struct SolverState {
  std::map<std::string, double> numbers;
  std::map<std::string, HTensor> tensors;
  std::vector<Progress> history;
};

}  // namespace htwave

// What the property tests share. HTWAVE_DRAWS and HTWAVE_FIRST_DRAW choose their seeds.
#pragma once

#include <cstdlib>
#include <string>

#include "solver/solver.hpp"

namespace htwave {

inline StopReason finish(Iterative& solve) {
  std::optional<StopReason> reason;
  while (!reason) reason = solve.step({});
  return *reason;
}

inline int from_environment(const char* name, int otherwise) {
  const char* text = std::getenv(name);
  return text == nullptr ? otherwise : std::stoi(text);
}

}  // namespace htwave

// A solver's state in a checkpoint. `prefix` is the start of all paths that belong to one solve, and the file is open
// on the coordinator alone. Both functions are collective.
#pragma once

#include <optional>
#include <string>

#include "io/hdf5.hpp"
#include "solver/state.hpp"

namespace htwave {

/// Leaves out the history.
void write_state(const std::optional<hdf5::NewFile>& file, const std::string& prefix, const Tree& tree,
                 const StateRecord& state);
[[nodiscard]] StateRecord read_state(const std::optional<hdf5::Group>& root, const std::string& prefix,
                                     const Tree& tree);

}  // namespace htwave

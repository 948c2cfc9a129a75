// The eigenfunctions of a result file. Nothing here communicates.
#pragma once

#include <string>

#include "io/hdf5.hpp"
#include "solver/iterative.hpp"

namespace htwave {

/// The columns first..first+count-1 of a node.
[[nodiscard]] StoredNode some_columns(const StoredNode& node, std::int64_t first, std::int64_t count);

/// All functions of a result; that of a solve has one. Throws a file error if they do not fit its eigenvalues.
[[nodiscard]] StoredStates open_stored_states(const hdf5::Group& root);
/// The eigenfunction with this number, from 1. Throws an input error if there is none.
[[nodiscard]] StoredFunction open_stored_state(const std::string& path, int state);

}  // namespace htwave

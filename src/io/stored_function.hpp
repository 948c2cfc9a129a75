#pragma once

#include <string>

#include "htwave/problem/problem.hpp"

namespace htwave {

/// Opens the /solution group of a result file, which stays open while the function lives. Does not communicate.
///
/// Checks the format, its version, the tree and the shapes of all arrays at once, and the numbers of a node (finite,
/// breaks increasing) when it is read. Every fault is a file error that names the file. The dimension is
/// (children.size() + 1) / 2, and `factor` is 2^exponent.
[[nodiscard]] StoredFunction open_stored_function(const std::string& path);

}  // namespace htwave

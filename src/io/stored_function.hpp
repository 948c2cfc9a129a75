#pragma once

#include <string>

#include "htwave/problem/problem.hpp"
#include "io/hdf5.hpp"

namespace htwave {

/// With the parameters.
[[nodiscard]] inline std::int64_t dimension_of(const StoredFunction& function) {
  return (std::ssize(function.children) + 1) / 2;
}

/// Throws a file error unless all numbers of the dataset are finite.
[[nodiscard]] hdf5::Array<double> finite_numbers(const hdf5::Group& group, const std::string& name);

/// Opens a group in the layout of /solution; its file stays open while the function lives. Does not communicate.
///
/// Checks the tree and the shapes of all arrays at once, and the numbers of a node (finite, breaks increasing) when it
/// is read. Every fault is a file error that names the file. `factor` is 2^exponent.
[[nodiscard]] StoredFunction open_stored_function(hdf5::Group group, bool is_family = false);

/// The same for /solution of a result file, after checking the file's format and version.
[[nodiscard]] StoredFunction open_stored_function(const std::string& path);

/// How many of the last coordinates of a result file's solution are random parameters.
[[nodiscard]] int stored_parameters(const std::string& file);

/// Writes a group in the layout of /solution: first all but the nodes, then each node.
class FunctionWriter {
 public:
  /// @pre the function's factor is a power of two
  FunctionWriter(const hdf5::Group& parent, const std::string& name, const StoredFunction& function);

  void write_node(int index, const StoredNode& node) const;

 private:
  hdf5::Group nodes_;
};

}  // namespace htwave

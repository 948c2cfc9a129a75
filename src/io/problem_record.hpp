// The problem as files store it. Nothing here communicates.
#pragma once

#include <optional>

#include "io/hdf5.hpp"
#include "specification/specification.hpp"

namespace htwave {

/// All that defines a problem of the command.
struct ProblemRecord {
  Specification specification{};
  std::optional<StoredFunction> rhs_file{};  ///< before scaling
};

/// Throws an input error if the specification is invalid or the stored function has another dimension.
[[nodiscard]] Problem make_problem(const ProblemRecord& record, Definitions& definitions);

/// The first option in which two problems differ. Stored functions are told apart by a checksum.
[[nodiscard]] std::optional<Difference> first_difference(const ProblemRecord& first, const ProblemRecord& second);

/// Writes /problem, holding one node of the stored function at a time.
void write_problem(const hdf5::Group& root, const ProblemRecord& record);
[[nodiscard]] ProblemRecord read_problem(const hdf5::Group& root);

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

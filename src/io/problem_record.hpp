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

/// Adds a multiple of the function of --rhs-file to the right-hand side. Refuses one of another dimension.
void add_stored_load(Problem& problem, const StoredFunction& function, Scaled scale);

/// Throws an input error if the specification is invalid or the stored function has another dimension.
[[nodiscard]] Problem make_problem(const ProblemRecord& record, Definitions& definitions);

/// The first option in which two problems differ. Stored functions are told apart by a checksum.
[[nodiscard]] std::optional<Difference> first_difference(const ProblemRecord& first, const ProblemRecord& second);

/// Writes /problem, holding one node of the stored function at a time.
void write_problem(const hdf5::Group& root, const ProblemRecord& record);
[[nodiscard]] ProblemRecord read_problem(const hdf5::Group& root);

}  // namespace htwave

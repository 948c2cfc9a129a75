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
  std::optional<StoredFunction> initial_file{};
};

/// Adds a multiple of the function of --rhs-file to the right-hand side. Refuses one of another dimension.
void add_stored_load(Problem& problem, const StoredFunction& function, Scaled scale);

/// Adds the function of --initial-file to the initial value, likewise.
void add_stored_initial(Problem& problem, const StoredFunction& function);

/// Throws an input error if the specification is invalid or a stored function has another dimension.
[[nodiscard]] Problem make_problem(const ProblemRecord& record, Definitions& definitions);

/// The first option in which two problems differ. Stored functions are told apart by a checksum.
[[nodiscard]] std::optional<Difference> first_difference(const ProblemRecord& first, const ProblemRecord& second);

/// Writes /problem, holding one node of a stored function at a time.
void write_problem(const hdf5::Group& root, const ProblemRecord& record);
[[nodiscard]] ProblemRecord read_problem(const hdf5::Group& root);
/// Those of a /problem group.
[[nodiscard]] DataTables read_tables(const hdf5::Group& problem);

}  // namespace htwave

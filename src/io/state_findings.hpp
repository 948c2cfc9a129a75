// The assignments of eigenfunctions and the matrices of quantities between them, as files hold them.
// Nothing here communicates. `root` is the root of a file; a reader throws a file error if its part is malformed.
#pragma once

#include <string>
#include <vector>

#include "htwave/solver/assignment.hpp"
#include "io/file_format.hpp"

namespace htwave {

/// Estimates of the integrals of an expression times m u_i u_j.
struct StateMatrix {
  std::string expression{};
  std::vector<std::vector<double>> values{};  ///< by row
};

/// A limit may have left either part empty.
struct StateFindings {
  std::vector<LeadingProducts> assignments{};  ///< one for each eigenvalue
  std::vector<StateMatrix> matrices{};
};

void write_state_findings(const hdf5::Group& root, const StateFindings& findings);
/// For a file with `count` eigenvalues.
[[nodiscard]] StateFindings read_state_findings(const hdf5::Group& root, std::size_t count);

}  // namespace htwave

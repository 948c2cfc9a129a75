// Quantities, point values and eigenvalues, as files hold them.
// Nothing here communicates. `root` is the root of a file; a reader throws a file error if its part is missing or
// malformed.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "htwave/solver/statistics.hpp"
#include "io/file_format.hpp"
#include "io/state_findings.hpp"
#include "solver/iterative.hpp"

namespace htwave {

/// These start the expressions of quantities on faces, and no formula.
inline constexpr std::string_view flux_prefix = "flux through ";
inline constexpr std::string_view face_mean_prefix = "mean on ";

/// An interval for the integral of an expression times the solution, or for a quantity on a face.
struct Quantity {
  std::string expression{};
  Interval interval{};
  StopReason reason = StopReason::converged;  ///< of its solve
  Rigour rigour = Rigour::enclosed;           ///< of the expression
  std::optional<Interval> deviation{};        ///< the standard deviation over the parameters
  std::optional<SobolIndices> sobol{};
  std::optional<StoredVariable> variable{};  ///< the coordinator can read all of its nodes; others may lack it

  [[nodiscard]] bool is_on_face() const {
    return expression.starts_with(flux_prefix) || expression.starts_with(face_mean_prefix);
  }
};
/// For each parameter, the ends of the first-order index and those of the total one.
[[nodiscard]] std::vector<double> index_rows(const SobolIndices& indices);
[[nodiscard]] SobolIndices indices_of(std::span<const double> rows);
void write_quantities(const hdf5::Group& root, const std::vector<Quantity>& quantities);
[[nodiscard]] std::vector<Quantity> read_quantities(const hdf5::Group& root);
/// The weakest of `rigour` and those of the quantities.
[[nodiscard]] Rigour weakest(Rigour rigour, const std::vector<Quantity>& quantities);

struct PointRecord {
  std::vector<double> at{};
  PointValue found{};
};
/// What is stated of an evolution at one time, as in a Snapshot.
struct TimeRecord {
  double time = 0;
  double error_upper = 0;
  double error_estimate = 0;
  Scaled integral{};
  int max_rank = 1;
  std::vector<Quantity> quantities{};
};
/// What a run finds besides its main result.
struct Findings {
  std::vector<Quantity> quantities{};
  std::vector<PointRecord> points{};
  StateFindings states{};
  std::vector<TimeRecord> times{};  ///< one for each of the outcome's; `quantities` are those of the last
};
void write_points(const hdf5::Group& root, const std::vector<PointRecord>& points);
[[nodiscard]] std::vector<PointRecord> read_point_records(const hdf5::Group& root);

void write_eigenvalues(const hdf5::Group& root, const std::vector<Eigenvalue>& eigenvalues,
                       std::span<const double> radii);
/// None for the result of a solve.
[[nodiscard]] std::vector<Eigenvalue> read_eigenvalues(const hdf5::Group& root);
/// One for each eigenvalue; infinite in a file that has none.
[[nodiscard]] std::vector<double> read_radii(const hdf5::Group& root);

}  // namespace htwave

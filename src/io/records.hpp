// The small parts that results and checkpoints share, as docs/file-format.md describes them. Nothing here
// communicates. `root` is the root of a file; a reader throws a file error if its part is missing or malformed.
#pragma once

#include <array>
#include <span>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "core/rigour.hpp"
#include "htwave/solver/progress.hpp"
#include "htwave/solver/settings.hpp"
#include "io/hdf5.hpp"
#include "solver/state.hpp"

namespace htwave {

enum class FileKind { result, checkpoint };
/// For each kind.
inline constexpr std::array<int, 2> format_versions{1, StateRecord::current_version};

void write_format(const hdf5::Group& root, FileKind kind);
/// Refuses any other kind of file, and a newer format version.
void require_format(const hdf5::Group& root, FileKind kind = FileKind::result);

/// A number that may lie outside the range of a double, as three attributes.
void write_wide(const hdf5::Group& group, const std::string& name, Scaled value);
[[nodiscard]] Scaled read_wide(const hdf5::Group& group, const std::string& name);

[[nodiscard]] std::string name_of(StopReason reason);
[[nodiscard]] std::string name_of(Method method);
[[nodiscard]] std::string name_of(Preset preset);
[[nodiscard]] std::string name_of(TreeShape shape);
/// "enclosed" or "estimated".
[[nodiscard]] std::string name_of(Rigour rigour);

void write_settings(const hdf5::Group& root, const Settings& settings);
[[nodiscard]] Settings read_settings(const hdf5::Group& root);

/// A column of the history.
struct ProgressField {
  const char* name;
  std::variant<int Progress::*, std::int64_t Progress::*, double Progress::*> member;

  [[nodiscard]] double get(const Progress& row) const;
  void set(Progress& row, double value) const;
};
/// Every member of Progress.
[[nodiscard]] std::span<const ProgressField> progress_fields();

void write_history(const hdf5::Group& root, const std::vector<Progress>& history);
[[nodiscard]] std::vector<Progress> read_history(const hdf5::Group& root);

/// An interval for the integral of an expression times the solution.
struct Quantity {
  std::string expression{};
  Interval interval{};
  StopReason reason = StopReason::converged;  ///< of its solve
  Rigour rigour = Rigour::enclosed;           ///< of the expression
  std::optional<Interval> deviation{};        ///< the standard deviation over the parameters
};
void write_quantities(const hdf5::Group& root, const std::vector<Quantity>& quantities);
[[nodiscard]] std::vector<Quantity> read_quantities(const hdf5::Group& root);
/// The weakest of `rigour` and those of the quantities.
[[nodiscard]] Rigour weakest(Rigour rigour, const std::vector<Quantity>& quantities);

struct PointRecord {
  std::vector<double> at{};
  PointValue found{};
};
/// What a run finds besides its main result.
struct Findings {
  std::vector<Quantity> quantities{};
  std::vector<PointRecord> points{};
};
void write_points(const hdf5::Group& root, const std::vector<PointRecord>& points);
[[nodiscard]] std::vector<PointRecord> read_point_records(const hdf5::Group& root);

void write_eigenvalues(const hdf5::Group& root, const std::vector<Eigenvalue>& eigenvalues);
/// None for the result of a solve.
[[nodiscard]] std::vector<Eigenvalue> read_eigenvalues(const hdf5::Group& root);
/// How many eigenvalues the run sought; 0 for a solve.
[[nodiscard]] int read_count(const hdf5::Group& root);

/// How a file came about.
struct Provenance {
  std::string command{};
  int processes = 1;
  int resumed_from = 0;
};
/// Adds the version and the time.
void write_provenance(const hdf5::Group& root, const Provenance& provenance);

}  // namespace htwave

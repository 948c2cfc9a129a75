// What results and checkpoints say about their run: its problem, settings, history and provenance.
// Nothing here communicates. `root` is the root of a file; a reader throws a file error if its part is missing or
// malformed.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <variant>
#include <vector>

#include "io/file_format.hpp"
#include "io/problem_record.hpp"

namespace htwave {

/// How a file came about.
struct Provenance {
  std::string command{};
  int processes = 1;
  int resumed_from = 0;
};

/// That of the norm in which errors are measured, with first-order terms or time.
struct NormWeightRecord {
  std::string formula = "1";
  bool is_chosen = false;  ///< by the solver, so it is no part of the stored problem
};

struct RunRecord {
  std::optional<ProblemRecord> problem{};  ///< absent if the data are callables
  Settings settings{};
  Provenance provenance{};
  int eigenvalues = 0;  ///< that are sought; none for a solve
  double until = 0;     ///< the end time of an evolution; else 0
  NormWeightRecord norm_weight{};
};

/// Writes the groups that results and checkpoints share. Does not communicate.
void write_run(const hdf5::Group& root, FileKind kind, const RunRecord& run, const std::vector<Progress>& history);

[[nodiscard]] Settings read_settings(const hdf5::Group& root);
/// How many eigenvalues the run sought; 0 for a solve.
[[nodiscard]] int read_count(const hdf5::Group& root);
/// The end time that the run aimed at; 0 unless it was an evolution.
[[nodiscard]] double read_until(const hdf5::Group& root);
/// The formula of the norm's weight, if the solver chose it; else empty.
[[nodiscard]] std::string read_chosen_norm_weight(const hdf5::Group& root);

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

}  // namespace htwave

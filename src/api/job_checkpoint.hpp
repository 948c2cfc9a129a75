#pragma once

#include <array>
#include <filesystem>
#include <memory>
#include <optional>

#include "io/checkpoint.hpp"
#include "solver/adjoint.hpp"

namespace htwave {

/// What a job saves and a restart continues: the main solve, the finished quantities and the solve of the running one.
/// It knows how much of that is on disk. The arguments must outlive it.
class JobCheckpoint {
 public:
  /// With an empty `path` nothing is saved.
  JobCheckpoint(std::filesystem::path path, MainSolve& solver, const RunRecord& run)
      : path_(std::move(path)), solver_(solver), run_(run) {}

  /// Collective.
  void restore(const std::filesystem::path& from);
  /// Collective. @pre is_wanted()
  void save();
  /// Saves what the next run starts from, unless that is on disk. `is_timed_out` says that the wall time has ended this
  /// run, which counts as idle if it got no further. Collective.
  void save_last(bool is_timed_out);

  /// Makes this the running quantity, and continues its solve if the restart has that. Collective.
  Adjoint& start_quantity(const std::string& expression, std::unique_ptr<Adjoint> adjoint);
  /// Returns the solve of the running quantity, of which there is then none.
  [[nodiscard]] std::unique_ptr<Adjoint> end_quantity();
  void add_finished(const Quantity& quantity) { sequel_.finished.push_back(quantity); }
  /// For one that has to be solved for again.
  void drop_finished(const std::string& expression) {
    std::erase_if(sequel_.finished, [&](const Quantity& own) { return own.expression == expression; });
  }

  [[nodiscard]] bool is_wanted() const { return !path_.empty(); }
  [[nodiscard]] bool has_unsaved_work() const { return work() != work_at_start_ && work() != saved_work_; }
  /// Whether the last checkpoint is ahead of the one that the run began with.
  [[nodiscard]] bool has_gained() const { return has_gained_; }
  [[nodiscard]] const Sequel& sequel() const { return sequel_; }
  [[nodiscard]] int saves() const { return saves_; }
  [[nodiscard]] double seconds() const { return seconds_; }

 private:
  /// The iterations of the main solve, the finished quantities, and the iterations of the running one.
  using Work = std::array<std::size_t, 3>;
  [[nodiscard]] Work work() const;

  std::filesystem::path path_;
  MainSolve& solver_;
  const RunRecord& run_;
  Sequel sequel_;
  StateRecord saved_adjoint_;  // of the running quantity, until its turn comes
  std::unique_ptr<Adjoint> adjoint_;
  Work work_at_start_{};
  std::optional<Work> saved_work_;
  int idle_runs_at_start_ = 0;
  bool has_gained_ = false;
  int saves_ = 0;
  double seconds_ = 0;
};

}  // namespace htwave

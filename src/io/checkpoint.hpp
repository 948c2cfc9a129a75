// Saving and loading a solver's state. All functions are collective and throw on all processes or none. Only the
// coordinator touches the files, and it holds one node at a time.
#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "io/result_file.hpp"

namespace htwave {

/// How far a run has come after its main solve.
struct Sequel {
  std::vector<Quantity> finished{};
  std::string running{};  ///< the expression of the quantity that is being solved for, if any
  int idle_runs = 0;      ///< in a row, that the wall time has ended before they did an iteration
};

struct Checkpoint {
  StateRecord state;
  Sequel sequel;
  StateRecord adjoint;  ///< of the running quantity
};

/// Replaces `path`, whose old contents move to previous_path() if they are sound. On failure both stay as they are.
/// @pre `adjoint` is set if a quantity is running
void write_checkpoint(const std::filesystem::path& path, const Tree& tree, const StateRecord& state,
                      const RunRecord& run, const Sequel& sequel = {}, const StateRecord* adjoint = nullptr);

/// Throws a file error if `path` is missing, damaged or of a newer format, and an input error that names the option
/// and both values if its problem, method, preset or tree differ from those of `run`.
/// The sequel is left out if the tolerance or a limit differ, or if there is no problem to compare.
[[nodiscard]] Checkpoint read_checkpoint(const std::filesystem::path& path, const Tree& tree, const RunRecord& run);

/// The method, the tree and the order of a checkpoint, if it is sound. The other settings are the defaults.
[[nodiscard]] std::optional<Settings> checkpoint_settings(const Communicator& comm, const std::filesystem::path& path);

/// The norm's weight that the solver of a checkpoint chose. Empty if it chose none, if the checkpoint is not sound, or
/// if it is of another problem.
[[nodiscard]] std::string checkpoint_norm_weight(const Communicator& comm, const std::filesystem::path& path,
                                                 const ProblemRecord& problem);

struct FoundCheckpoint {
  std::filesystem::path path{};  ///< empty if there is none
  std::string warning{};         ///< why it is not the newest, if it is not
};

/// `path` if it is sound, else the previous checkpoint. Throws a file error if files exist but none is sound.
[[nodiscard]] FoundCheckpoint find_checkpoint(const Communicator& comm, const std::filesystem::path& path);

}  // namespace htwave

// Saving and loading a solver's state. All functions are collective and throw on all processes or none. Only the
// coordinator touches the files, and it holds one node at a time.
#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "io/result_file.hpp"

namespace htwave {

/// Replaces `path`, whose old contents move to previous_path() if they are sound. On failure both stay as they are.
/// @pre `run` has a problem
void write_checkpoint(const std::filesystem::path& path, const Tree& tree, const SolverState& state,
                      const RunRecord& run);

/// Throws a file error if `path` is missing, damaged or of a newer format, and an input error that names the option
/// and both values if its problem, method, preset or tree differ from those of `run`.
[[nodiscard]] SolverState read_checkpoint(const std::filesystem::path& path, const Tree& tree, const RunRecord& run);

struct FoundCheckpoint {
  std::filesystem::path path{};  ///< empty if there is none
  std::string warning{};         ///< why it is not the newest, if it is not
};

/// `path` if it is sound, else the previous checkpoint. Throws a file error if files exist but none is sound.
[[nodiscard]] FoundCheckpoint find_checkpoint(const Communicator& comm, const std::filesystem::path& path);

}  // namespace htwave

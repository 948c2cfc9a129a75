#pragma once

#include <filesystem>
#include <functional>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "api/job.hpp"
#include "htwave/solver/settings.hpp"
#include "specification/specification.hpp"
#include "text/places.hpp"

namespace htwave {

enum class Goal { solve, eigen };

/// What `htwave solve` or `htwave eigen` was asked to do.
struct SolveOptions : JobOptions {
  bool help = false;  ///< if set, nothing else was read
  Specification specification{};
  Definitions definitions{};  ///< the specification's
  Settings settings{};
  int count = 0;  ///< of eigenvalues
  std::filesystem::path first_guess{};
  int threads = 1;  ///< of BLAS, in each process
  bool quiet = false;
  std::set<std::string> given{};  ///< the names of the options that were
  /// If set, it has yet to fill in the entries of --diffusion.
  std::function<void(SolveOptions&)> read_matrix{};
};

/// Reads the arguments after `solve`, and the problem file and matrix that they name. It refuses options that are
/// malformed, out of range or without effect, and files to be written that are also named for another purpose.
/// Expressions are left to make_problem and parse_source. Writes nothing and does not communicate.
/// `supplied` names options whose values the caller has in another form than text. They replace the file's too.
[[nodiscard]] SolveOptions parse_solve_options(const std::vector<std::string>& arguments, Goal goal = Goal::solve,
                                               const std::set<std::string>& supplied = {});
/// The same, but it leaves the one step that may take long to `read_matrix`, which can then be held to the limits.
[[nodiscard]] SolveOptions parse_all_but_matrix(const std::vector<std::string>& arguments, Goal goal,
                                                const std::set<std::string>& supplied = {});

/// The likely slips in the input, and the unused constants. @pre all formulas have been parsed with options.definitions
[[nodiscard]] std::vector<std::string> input_warnings(const SolveOptions& options);

/// The text of --help.
[[nodiscard]] std::string solve_help(Goal goal = Goal::solve);

}  // namespace htwave

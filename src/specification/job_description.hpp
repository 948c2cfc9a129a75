// What is to be computed, how, and where it goes. The command, Python and the library all fill this one description,
// starting from default_job(), and hand it to run_job(), which validates it.
#pragma once

#include <array>
#include <filesystem>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "htwave/solver/settings.hpp"
#include "problem/face_quantity.hpp"
#include "specification/specification.hpp"
#include "text/places.hpp"

namespace htwave {

enum class Goal { solve, eigen, evolve };
/// Of the command and the Python function for each goal.
inline constexpr std::array goal_names{"solve", "eigen", "evolve"};
[[nodiscard]] inline std::string name_of(Goal goal) { return goal_names.at(static_cast<std::size_t>(goal)); }
[[nodiscard]] std::optional<Goal> goal_named(std::string_view name);

enum class FrontEnd { command, python, library };

enum class Restart { never, automatic, from_file };

/// A stored function, or the result file that the job takes it from. Both are empty if there is none.
struct FunctionInput {
  std::filesystem::path path{};
  std::optional<StoredFunction> function{};
  std::vector<StoredFunction> states{};  ///< of a result of eigenvalues: their families, if they are wanted
};

/// A file that the description was read from.
struct InputFile {
  std::string name;  ///< in messages
  std::filesystem::path path;
};

/// The integral of `density` times u, unless it is one on a face.
struct WantedQuantity {
  std::string expression;  ///< by which results and checkpoints know it
  Source density;
  std::optional<FaceQuantity> face{};
};

/// The same on every process, but for the paths. An empty path means that the file is not wanted.
struct JobDescription {
  Goal goal = Goal::solve;

  Problem problem{};
  FunctionInput rhs_file{};  ///< adds to the problem's right-hand side
  Scaled rhs_file_scale = 1;
  FunctionInput initial_file{};  ///< adds to the initial value of an evolution
  Specification texts{};         ///< that the problem was read from
  bool has_callables = false;    ///< the texts do not say everything, so files cannot store the problem

  Settings settings{};
  bool is_method_open = false;  ///< the solver may choose another than that of the settings
  bool is_tree_open = false;
  bool is_order_open = false;
  int count = 0;                                                  ///< of eigenvalues
  FunctionInput first_guess{};                                    ///< a restart takes its place
  double max_walltime = std::numeric_limits<double>::infinity();  ///< seconds

  std::vector<WantedQuantity> quantities{};
  bool sobol = false;  ///< their indices are wanted
  std::vector<std::vector<double>> points{};
  std::filesystem::path output{};
  std::filesystem::path summary{};
  std::filesystem::path history{};

  std::filesystem::path checkpoint{};
  double checkpoint_every = 600;  ///< seconds; 0 saves after every iteration
  Restart restart = Restart::never;
  std::filesystem::path restart_file{};  ///< set for Restart::from_file only

  std::vector<InputFile> input_files{};  ///< which the job must not overwrite
  Places places{};                       ///< of the options that come from a problem file
};

/// The job for which nothing has been given. All defaults that depend on the goal or the front end are here; the others
/// are those of the members.
[[nodiscard]] JobDescription default_job(Goal goal, FrontEnd front_end);

}  // namespace htwave

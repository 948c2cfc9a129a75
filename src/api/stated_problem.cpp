#include "api/stated_problem.hpp"

#include "core/fail.hpp"

namespace htwave {

StatedProblem::StatedProblem(const hdf5::Group& root) {
  if (!root.has("problem"))
    fail_file("{}: no problem is stored, as in a result written through the library", root.file());
  const ProblemRecord record = read_problem(root);
  definitions_ = make_definitions(record.specification);
  problem_ = make_problem(record, definitions_);
  if (const std::string chosen = read_chosen_norm_weight(root); !chosen.empty()) set_norm_weight(problem_, chosen);
  settings_ = read_settings(root);
  settings_.max_memory = 0;
  settings_.method = Method::galerkin;
  settings_.preset = Preset::practical;
}

std::optional<Source> StatedProblem::density(const std::string& expression) {
  try {
    return parse_source(expression, scope_in(problem_, "--quantity", &definitions_), problem_.sides);
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::input) throw;
    return std::nullopt;
  }
}

}  // namespace htwave

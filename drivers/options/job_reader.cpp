#include "options/job_reader.hpp"

#include <utility>

#include "algebra/definitions.hpp"
#include "core/fail.hpp"
#include "options/option_table.hpp"

namespace htwave {
namespace {

/// Calls one step of each option with each of its values.
template <class Step>
void take_step(JobReader& reader, Step JobOption::*step) {
  for (const OptionGroup& group : option_groups()) {
    for (const JobOption& option : group.options) {
      if (option.*step == nullptr || !reader.values.contains(option.name)) continue;
      for (std::size_t index = 0; OptionValue & value : reader.values.at(option.name))
        reader.job.places.locate_errors(index++, [&] { (option.*step)(reader, value); });
    }
  }
}

}  // namespace

JobReader::JobReader(Invocation invocation) : job(default_job(invocation.goal, invocation.front_end)) {
  const bool is_command = invocation.front_end == FrontEnd::command;
  const std::string goal = name_of(job.goal);
  job.input_files.push_back({"the problem file", invocation.problem_file});
  values = merged_values(std::move(invocation), job.places);
  for (const auto& [name, given] : values) {
    if (const JobOption& option = *find_option(name); !option.applies_to(job.goal)) {
      const std::string caller = is_command ? fmt::format("'htwave {}'", goal) : fmt::format("htwave.{}", goal);
      if (option.refusal == nullptr) refuse("{}--{} has no effect with {}", given[0].place, name, caller);
      refuse("{}--{} cannot be used with {}{}", given[0].place, name, caller, option.refusal);
    }
    for (const OptionValue& value : given) {
      job.places.add(value.option, value.place);
      job.has_callables = job.has_callables || value.has_callables();
    }
  }
  const auto require = [&](const std::string& name) {
    if (!values.contains(name))
      refuse("--{} is required{}", name, is_command ? fmt::format("; see 'htwave {} --help'", goal) : "");
  };
  require("dim");
  if (job.goal == Goal::evolve) require("until");
  take_step(*this, &JobOption::set);
  for (const auto& [name, given] : values) {
    const char* needed = find_option(name)->needs;
    if (needed != nullptr && !values.contains(needed))
      refuse("{}--{} has no effect without --{}", given[0].place, name, needed);
  }
}

void JobReader::read_problem() {
  take_step(*this, &JobOption::load);
  job.problem = job.places.locate_errors([&] { return make_problem(job.texts, definitions); });
  take_step(*this, &JobOption::add);
}

std::vector<std::string> JobReader::warnings() const {
  std::vector<std::string> all = definition_warnings(definitions);
  for (std::string& warning : all) warning = job.places.located(warning);
  return all;
}

}  // namespace htwave

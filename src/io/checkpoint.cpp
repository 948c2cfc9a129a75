#include "io/checkpoint.hpp"

#include <fmt/ranges.h>

#include <tuple>
#include <utility>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "io/atomic_file.hpp"
#include "io/checksum.hpp"
#include "io/node_stream.hpp"
#include "io/state_record.hpp"

namespace htwave {
namespace {

namespace fs = std::filesystem;

template <class T>
std::string list_text(std::vector<T> values, int offset) {
  for (T& value : values) value += offset;
  return values.empty() ? "none" : fmt::format("{}", fmt::join(values, ","));
}

std::optional<Difference> first_change(const hdf5::Group& root, const RunRecord& run) {
  const auto until_text = [](double until) { return until > 0 ? fmt::format("{}", until) : "none, without evolve"; };
  if (const double until = read_until(root); (until > 0) != (run.until > 0))
    return Difference{"until", until_text(until), until_text(run.until)};
  const auto count_text = [](int count) { return count > 0 ? std::to_string(count) : "none, for htwave solve"; };
  if (const int count = read_count(root); count != run.eigenvalues)
    return Difference{"count", count_text(count), count_text(run.eigenvalues)};
  if (run.problem && !root.has("problem"))
    return Difference{"rhs", "given by a program", run.problem->specification.rhs};
  if (auto difference = run.problem ? first_difference(read_problem(root), *run.problem) : std::nullopt)
    return difference;
  const Settings saved = read_settings(root);
  for (const Difference& values : {Difference{"method", name_of(saved.method), name_of(run.settings.method)},
                                   Difference{"preset", name_of(saved.preset), name_of(run.settings.preset)},
                                   Difference{"tree", name_of(saved.tree), name_of(run.settings.tree)},
                                   Difference{"well", list_text(saved.well, 0), list_text(run.settings.well, 0)},
                                   Difference{"order", list_text(saved.order, 1), list_text(run.settings.order, 1)}}) {
    if (values.first != values.second) return values;
  }
  return std::nullopt;
}

bool is_absent(const fs::path& path) {
  std::error_code ignored;
  return fs::status(path, ignored).type() == fs::file_type::not_found;
}

FoundCheckpoint find_sound(const fs::path& path) {
  const fs::path previous = previous_path(path);
  if (is_absent(path) && is_absent(previous)) return {};
  const std::optional<std::string> fault = is_absent(path) ? "is missing" : seal_fault(path);
  if (!fault) return {path};
  const std::optional<std::string> previous_fault = is_absent(previous) ? "does not exist" : seal_fault(previous);
  if (previous_fault) {
    fail_file("no sound checkpoint: {} {}, and {} {}; --restart never starts afresh", path.string(), *fault,
              previous.string(), *previous_fault);
  }
  return {previous, fmt::format("{} {}; using the previous checkpoint {}", path.string(), *fault, previous.string())};
}

Sequel read_sequel(const hdf5::Group& root, const Settings& settings) {
  const Settings saved = read_settings(root);
  const auto aims = [](const Settings& of) {
    return std::tie(of.tolerance, of.max_rank, of.max_iterations, of.max_memory);
  };
  if (aims(saved) != aims(settings) || !root.has_attribute("idle_runs")) return {};
  return {read_quantities(root), root.has("adjoint") ? root.group("adjoint").text("expression") : "",
          static_cast<int>(root.integer("idle_runs"))};
}

Sequel broadcast_sequel(const Communicator& comm, Sequel sequel) {
  const Vector counts =
      comm.broadcast(Vector{static_cast<double>(sequel.finished.size()), static_cast<double>(sequel.idle_runs)});
  sequel.finished.resize(static_cast<std::size_t>(counts[0]));
  for (auto& [expression, interval, reason, rigour, deviation, sobol, variable] : sequel.finished) {
    expression = comm.broadcast(expression);
    std::vector ends{&interval.lower, &interval.upper};
    if (comm.max(deviation ? 1 : 0) > 0) {
      deviation = deviation.value_or(Interval{});
      ends.insert(ends.end(), {&deviation->lower, &deviation->upper});
    }
    for (Scaled* end : ends) {
      const Vector parts = comm.broadcast(Vector{end->mantissa(), static_cast<double>(end->exponent())});
      *end = {parts[0], static_cast<std::int64_t>(parts[1])};
    }
    if (const Vector rows = comm.broadcast(sobol ? index_rows(*sobol) : Vector{}); !rows.empty())
      sobol = indices_of(rows);
    const Vector kinds = comm.broadcast(Vector{static_cast<double>(reason), static_cast<double>(rigour)});
    reason = static_cast<StopReason>(kinds[0]);
    rigour = static_cast<Rigour>(kinds[1]);
  }
  return {std::move(sequel.finished), comm.broadcast(sequel.running), static_cast<int>(counts[1])};
}

}  // namespace

void write_checkpoint(const fs::path& path, const Tree& tree, const StateRecord& state, const RunRecord& run,
                      const Sequel& sequel, const StateRecord* adjoint) {
  const PhaseTimer timer(Phase::files);
  std::optional<AtomicFile> target;
  std::optional<hdf5::NewFile> file;
  on_coordinator(tree.comm(), [&] {
    file.emplace(target.emplace(path).temporary(), path, seal_bytes);
    write_run(file->root(), FileKind::checkpoint, run, state.history);
    write_quantities(file->root(), sequel.finished);
    file->root().set_integer("idle_runs", sequel.idle_runs);
    if (sequel.running.empty()) return;
    const hdf5::Group group = file->root().create_group("adjoint");
    group.set_text("expression", sequel.running);
    write_history(group, adjoint->history);
  });
  write_state(file, "", tree, state);
  if (!sequel.running.empty()) write_state(file, "adjoint/", tree, *adjoint);
  on_coordinator(tree.comm(), [&] {
    file->close();
    target->write(seal_for(target->temporary()));
    // A damaged checkpoint must not displace a sound previous one.
    target->commit(!seal_fault(path));
  });
}

Checkpoint read_checkpoint(const fs::path& path, const Tree& tree, const RunRecord& run) {
  const PhaseTimer timer(Phase::files);
  std::optional<hdf5::Group> root;
  Checkpoint saved;
  on_coordinator(tree.comm(), [&] {
    if (const auto fault = seal_fault(path)) fail_file("--restart: {} {}", path.string(), *fault);
    root = hdf5::Group::open(path);
    require_format(*root, FileKind::checkpoint);
    if (const auto change = first_change(*root, run)) {
      refuse("--{} differs from the checkpoint {}: it is '{}' there and '{}' here", change->option, path.string(),
             change->first, change->second);
    }
    if (run.problem) saved.sequel = read_sequel(*root, run.settings);
  });
  saved.state = read_state(root, "", tree);
  saved.state.may_be_foreign = !run.problem;
  saved.sequel = broadcast_sequel(tree.comm(), std::move(saved.sequel));
  if (saved.state.has_outdated_bounds()) saved.sequel.finished.clear();
  if (!saved.sequel.running.empty()) saved.adjoint = read_state(root, "adjoint/", tree);
  return saved;
}

std::optional<Settings> checkpoint_settings(const Communicator& comm, const fs::path& path) {
  Vector numbers;
  on_coordinator(comm, [&] {
    if (seal_fault(path)) return;
    const hdf5::Group root = hdf5::Group::open(path);
    require_format(root, FileKind::checkpoint);
    const Settings saved = read_settings(root);
    numbers = {static_cast<double>(saved.method), static_cast<double>(saved.tree)};
    numbers.insert(numbers.end(), saved.order.begin(), saved.order.end());
  });
  numbers = comm.broadcast(std::move(numbers));
  if (numbers.empty()) return std::nullopt;
  return Settings{.method = static_cast<Method>(numbers[0]),
                  .tree = static_cast<TreeShape>(numbers[1]),
                  .order = {numbers.begin() + 2, numbers.end()}};
}

std::string checkpoint_norm_weight(const Communicator& comm, const fs::path& path, const ProblemRecord& problem) {
  std::string formula;
  on_coordinator(comm, [&] {
    if (seal_fault(path)) return;
    const hdf5::Group root = hdf5::Group::open(path);
    require_format(root, FileKind::checkpoint);
    formula = read_chosen_norm_weight(root);
    if (formula.empty()) return;
    if (!root.has("problem") || first_difference(read_problem(root), problem)) formula.clear();
  });
  return comm.broadcast(formula);
}

FoundCheckpoint find_checkpoint(const Communicator& comm, const fs::path& path) {
  const PhaseTimer timer(Phase::files);
  FoundCheckpoint found;
  on_coordinator(comm, [&] { found = find_sound(path); });
  return {comm.broadcast(found.path.string()), comm.broadcast(found.warning)};
}

}  // namespace htwave

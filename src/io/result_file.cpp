#include "io/result_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "core/counters.hpp"
#include "io/atomic_file.hpp"
#include "io/node_stream.hpp"
#include "io/stored_function.hpp"
#include "io/stored_times.hpp"

namespace htwave {
namespace {

constexpr std::size_t values_between_syncs = 1 << 19;

void write_certificate(const hdf5::Group& root, const Outcome& outcome, const RunRecord& run, std::int64_t iterations) {
  const hdf5::Group group = root.create_group("certificate");
  group.set_text("status", name_of(outcome.reason));
  group.set_number("error_lower", outcome.error_lower);
  group.set_number("error_upper", outcome.error_upper);
  group.set_number("norm_shift", outcome.norm_shift);
  group.set_text("data_error", name_of(outcome.rigour));
  group.set_integer("iterations", iterations);
  group.set_integer("max_rank", outcome.max_rank);
  group.set_integer("max_intermediate_rank", outcome.max_intermediate_rank);
  group.set_integer("coefficients", outcome.coefficients);
  group.set_integer("max_level", outcome.max_level);
  write_wide(group, "integral", outcome.integral);
  write_wide(group, "energy_lower", outcome.energy.lower);
  write_wide(group, "energy_upper", outcome.energy.upper);
  if (outcome.proven) {
    group.set_text("norm_weight", run.norm_weight.formula);
    group.set_integer("proven", *outcome.proven ? 1 : 0);
  }
  if (!outcome.times.empty()) group.set_number("growth_rate", outcome.growth_rate);
}

/// Collective; `file` is the coordinator's.
void write_function(const std::optional<hdf5::NewFile>& file, const std::string& name, const Tree& tree,
                    const StoredFunction& function) {
  std::optional<FunctionWriter> writer;
  on_coordinator(tree.comm(), [&] { writer.emplace(file->root(), name, function); });
  const auto pack = [&](int index) {
    StoredNode node = function.read(index);
    return Parcel{.shape = {node.shape.begin(), node.shape.end()},
                  .values = std::move(node.values),
                  .breaks = std::move(node.breaks)};
  };
  std::size_t unsynced = 0;
  stream_to_coordinator(tree, pack, [&](int index, Parcel parcel) {
    unsynced += parcel.values.size();
    const std::array shape{parcel.shape[0], parcel.shape[1], parcel.shape[2]};
    writer->write_node(index, {shape, std::move(parcel.values), std::move(parcel.breaks)});
    if (unsynced < values_between_syncs) return;
    file->start_syncing();
    unsynced = 0;
  });
}

/// For a function that is one of x and the parameters, as /solution is.
void write_solution(const std::optional<hdf5::NewFile>& file, const std::string& name, const MainSolve& solver,
                    const StoredFunction& function) {
  const Tree& tree = solver.tree();
  write_function(file, name, tree, function);
  on_coordinator(tree.comm(), [&] {
    if (solver.dim() < tree.dim()) file->root().group(name).set_integer("parameters", tree.dim() - solver.dim());
  });
}

// The first family shares all nodes but the root with /solution.
void write_states(const std::optional<hdf5::NewFile>& file, const Tree& tree, const Outcome& outcome) {
  const auto& [families, earlier] = outcome.states;
  const auto pack = [&, &first = families[0]](int node) {
    if (node != 0) return Parcel{};
    StoredNode roots = first.read(0);
    roots = some_columns(roots, 1, roots.shape[2] - 1);
    return Parcel{.shape = {roots.shape.begin(), roots.shape.end()}, .values = std::move(roots.values)};
  };
  stream_to_coordinator(tree, pack, [&](int node, const Parcel& parcel) {
    if (node != 0) return;
    write_eigenvalues(file->root(), outcome.eigenvalues, outcome.radii);
    if (!parcel.values.empty()) file->root().write("eigen/roots", parcel.shape, parcel.values);
  });
  for (std::size_t k = 1; k < families.size(); ++k)
    write_function(file, fmt::format("eigen/families/{}", k - 1), tree, families[k]);
  for (std::size_t k = 0; k < earlier.size(); ++k)
    write_function(file, fmt::format("eigen/earlier/{}", k), tree, earlier[k]);
}

/// Of all functions in the file.
std::int64_t node_count(const MainSolve& solver, const Outcome& outcome) {
  return solver.tree().size() *
         std::max<std::int64_t>({std::ssize(outcome.states.families), std::ssize(outcome.times), 1});
}

void write_wavelets(const std::optional<hdf5::NewFile>& file, const Tree& tree, const Outcome& outcome) {
  const auto pack = [&](int node) {
    Parcel parcel;
    if (!tree[node].is_leaf() || outcome.active.empty()) return parcel;
    for (const ActiveFunction& wavelet : outcome.active[node]) {
      parcel.values.insert(parcel.values.end(), {static_cast<double>(wavelet.level), wavelet.position, wavelet.weight});
    }
    return parcel;
  };
  std::optional<hdf5::Group> group;
  on_coordinator(tree.comm(), [&] { group = file->root().create_group("wavelets"); });
  stream_to_coordinator(tree, pack, [&](int node, const Parcel& parcel) {
    if (!tree[node].is_leaf()) return;
    group->write(std::to_string(tree.number(tree[node].begin)), {std::ssize(parcel.values) / 3, 3}, parcel.values);
  });
}

void fill_and_close(std::optional<hdf5::NewFile>& file, const MainSolve& solver, const Outcome& outcome,
                    const RunRecord& run, const Findings& findings) {
  const Tree& tree = solver.tree();
  on_coordinator(tree.comm(), [&] {
    write_run(file->root(), FileKind::result, run, solver.history());
    write_certificate(file->root(), outcome, run, std::ssize(solver.history()));
    write_quantities(file->root(), findings.quantities);
    write_points(file->root(), findings.points);
    write_state_findings(file->root(), findings.states);
    write_times(file->root(), findings.times);
  });
  write_solution(file, "solution", solver, outcome.function);
  for (std::size_t index = 0; index + 1 < findings.times.size(); ++index)
    write_solution(file, earlier_function_path(index), solver, outcome.times[index].function);
  if (!outcome.eigenvalues.empty()) write_states(file, tree, outcome);
  write_wavelets(file, tree, outcome);
  on_coordinator(tree.comm(), [&] { file->close(); });
}

}  // namespace

void write_result(const std::filesystem::path& path, const MainSolve& solver, const Outcome& outcome,
                  const RunRecord& run, const Findings& findings) {
  const PhaseTimer timer(Phase::files);
  std::optional<AtomicFile> target;
  std::optional<hdf5::NewFile> file;
  on_coordinator(solver.tree().comm(), [&] {
    file.emplace(target.emplace(path).temporary(), path, 0, hdf5::storage_for(node_count(solver, outcome)));
  });
  fill_and_close(file, solver, outcome, run, findings);
  on_coordinator(solver.tree().comm(), [&] { target->commit(); });
}

std::vector<char> result_image(const MainSolve& solver, const Outcome& outcome, const RunRecord& run,
                               const Findings& findings) {
  std::vector<char> image;
  std::optional<hdf5::NewFile> file;
  on_coordinator(solver.tree().comm(), [&] { file.emplace(image); });
  fill_and_close(file, solver, outcome, run, findings);
  return image;
}

}  // namespace htwave

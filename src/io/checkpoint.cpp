#include "io/checkpoint.hpp"

#include <algorithm>
#include <utility>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "io/atomic_file.hpp"
#include "io/checksum.hpp"
#include "io/node_stream.hpp"

namespace htwave {
namespace {

namespace fs = std::filesystem;

std::string node_path(const std::string& tensor, int node) { return fmt::format("state/tensors/{}/{}", tensor, node); }

/// A parcel's shape is (rows, columns, first_rank, second_rank).
Parcel pack(const TensorNode& node) {
  const std::span<const double> values = node.values.values();
  return {.shape = {node.values.rows(), node.values.columns(), node.first_rank, node.second_rank},
          .values = {values.begin(), values.end()},
          .support = node.support};
}

TensorNode unpack(Parcel parcel) {
  TensorNode node{Matrix::uninitialised(parcel.shape[0], parcel.shape[1]), parcel.shape[2], parcel.shape[3],
                  std::move(parcel.support)};
  std::copy(parcel.values.begin(), parcel.values.end(), node.values.data());
  return node;
}

void write_node(const hdf5::Group& group, const Parcel& parcel, bool is_leaf) {
  group.write("values", {parcel.shape[0], parcel.shape[1]}, parcel.values);
  group.set_integer("first_rank", parcel.shape[2]);
  group.set_integer("second_rank", parcel.shape[3]);
  if (is_leaf) group.write("support", {std::ssize(parcel.support)}, parcel.support);
}

Parcel read_node(const hdf5::Group& group, bool is_leaf) {
  hdf5::Array<double> array = group.numbers("values");
  if (array.shape.size() != 2) fail_file("{}: the values are not a matrix", group.where());
  return {.shape = {array.shape[0], array.shape[1], group.integer("first_rank"), group.integer("second_rank")},
          .values = std::move(array.values),
          .support = is_leaf ? group.integers("support").values : Support{}};
}

std::optional<Difference> first_change(const hdf5::Group& root, const RunRecord& run) {
  if (auto difference = first_difference(read_problem(root), run.problem.value())) return difference;
  const Settings saved = read_settings(root);
  for (const Difference& values : {Difference{"method", name_of(saved.method), name_of(run.settings.method)},
                                   Difference{"preset", name_of(saved.preset), name_of(run.settings.preset)},
                                   Difference{"tree", name_of(saved.tree), name_of(run.settings.tree)}}) {
    if (values.first != values.second) return values;
  }
  return std::nullopt;
}

std::vector<std::string> broadcast_names(const Communicator& comm, std::vector<std::string> names) {
  names.resize(static_cast<std::size_t>(comm.max(static_cast<double>(names.size()))));
  for (std::string& name : names) name = comm.broadcast(name);
  return names;
}

std::vector<Progress> broadcast_history(const Communicator& comm, std::vector<Progress> history) {
  history.resize(static_cast<std::size_t>(comm.max(static_cast<double>(history.size()))));
  for (const ProgressField& field : progress_fields()) {
    Vector column(history.size());
    for (std::size_t row = 0; row < history.size(); ++row) column[row] = field.get(history[row]);
    column = comm.broadcast(std::move(column));
    for (std::size_t row = 0; row < history.size(); ++row) field.set(history[row], column[row]);
  }
  return history;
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

}  // namespace

void write_checkpoint(const fs::path& path, const Tree& tree, const SolverState& state, const RunRecord& run) {
  const PhaseTimer timer(Phase::files);
  std::optional<AtomicFile> target;
  std::optional<hdf5::NewFile> file;
  on_coordinator(tree.comm(), [&] {
    file.emplace(target.emplace(path).temporary(), path, seal_bytes);
    write_run(file->root(), FileKind::checkpoint, run, state.history);
    const hdf5::Group numbers = file->root().create_group("state/numbers");
    for (const auto& [name, value] : state.numbers) numbers.set_number(name, value);
    static_cast<void>(file->root().create_group("state/tensors"));
  });
  for (const auto& tensor : state.tensors) {
    const auto write = [&](int node, const Parcel& parcel) {
      write_node(file->root().create_group(node_path(tensor.first, node)), parcel, tree[node].is_leaf());
    };
    stream_to_coordinator(
        tree, [&](int node) { return pack(tensor.second[node]); }, write);
  }
  on_coordinator(tree.comm(), [&] {
    file->close();
    target->write(seal_for(target->temporary()));
    // A damaged checkpoint must not displace a sound previous one.
    target->commit(!seal_fault(path));
  });
}

SolverState read_checkpoint(const fs::path& path, const Tree& tree, const RunRecord& run) {
  const PhaseTimer timer(Phase::files);
  const Communicator& comm = tree.comm();
  std::optional<hdf5::Group> root;
  std::vector<std::string> number_names;
  std::vector<std::string> tensor_names;
  Vector numbers;
  SolverState state;
  on_coordinator(comm, [&] {
    if (const auto fault = seal_fault(path)) fail_file("--restart: {} {}", path.string(), *fault);
    root = hdf5::Group::open(path);
    require_format(*root, FileKind::checkpoint);
    if (const auto change = first_change(*root, run)) {
      refuse("--{} differs from the checkpoint {}: it is '{}' there and '{}' here", change->option, path.string(),
             change->first, change->second);
    }
    state.history = read_history(*root);
    const hdf5::Group group = root->group("state/numbers");
    number_names = group.attributes();
    for (const std::string& name : number_names) numbers.push_back(group.number(name));
    tensor_names = root->group("state/tensors").members();
  });
  state.history = broadcast_history(comm, std::move(state.history));
  number_names = broadcast_names(comm, std::move(number_names));
  numbers = comm.broadcast(std::move(numbers));
  for (std::size_t k = 0; k < numbers.size(); ++k) state.numbers[number_names[k]] = numbers[k];
  for (const std::string& name : broadcast_names(comm, std::move(tensor_names))) {
    HTensor& tensor = state.tensors[name] = HTensor(tree);
    const auto read = [&](int node) { return read_node(root->group(node_path(name, node)), tree[node].is_leaf()); };
    stream_to_owners(tree, read, [&](int node, Parcel parcel) { tensor[node] = unpack(std::move(parcel)); });
  }
  return state;
}

FoundCheckpoint find_checkpoint(const Communicator& comm, const fs::path& path) {
  const PhaseTimer timer(Phase::files);
  FoundCheckpoint found;
  on_coordinator(comm, [&] { found = find_sound(path); });
  return {comm.broadcast(found.path.string()), comm.broadcast(found.warning)};
}

}  // namespace htwave

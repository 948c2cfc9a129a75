#include "io/state_record.hpp"

#include <algorithm>
#include <utility>

#include "core/fail.hpp"
#include "io/node_batches.hpp"
#include "io/run_record.hpp"

namespace htwave {
namespace {

std::string tensor_path(const std::string& prefix, const std::string& tensor) {
  return fmt::format("{}state/tensors/{}", prefix, tensor);
}

/// A parcel's shape is (rows, columns, first_rank, second_rank).
Parcel pack(const CellTensor& v, int index) {
  const TensorNode& node = v.tensor[index];
  const std::span<const double> values = node.values.values();
  return {.shape = {node.values.rows(), node.values.columns(), node.first_rank, node.second_rank},
          .values = {values.begin(), values.end()},
          .support = node.support,
          .breaks = {v.grids[index].breaks.begin(), v.grids[index].breaks.end()}};
}

void unpack(Parcel parcel, CellTensor& v, int index) {
  if (parcel.shape.size() != 4 || parcel.shape[0] * parcel.shape[1] != std::ssize(parcel.values))
    fail_file("--restart: node {} of a tensor in the checkpoint is not a matrix", index);
  v.grids[index].breaks.assign(parcel.breaks.begin(), parcel.breaks.end());
  TensorNode& node = v.tensor[index] = {Matrix::uninitialised(parcel.shape[0], parcel.shape[1]), parcel.shape[2],
                                        parcel.shape[3], std::move(parcel.support)};
  std::copy(parcel.values.begin(), parcel.values.end(), node.values.data());
}

/// Version 1 has a group for each node.
Parcel read_version_1(const hdf5::Group& group, bool is_leaf) {
  hdf5::Array<double> array = group.numbers("values");
  array.shape.insert(array.shape.end(), {group.integer("first_rank"), group.integer("second_rank")});
  return {.shape = std::move(array.shape),
          .values = std::move(array.values),
          .support = is_leaf ? group.integers("support").values : Support{}};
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

}  // namespace

void write_state(const std::optional<hdf5::NewFile>& file, const std::string& prefix, const Tree& tree,
                 const StateRecord& state) {
  on_coordinator(tree.comm(), [&] {
    const hdf5::Group numbers = file->root().create_group(prefix + "state/numbers");
    for (const auto& [name, value] : state.numbers) numbers.set_number(name, value);
    static_cast<void>(file->root().create_group(prefix + "state/tensors"));
    const std::string arrays = prefix + "state/arrays/";
    for (const auto& [name, values] : state.arrays) {
      if (!values.empty()) file->root().write(arrays + name, {std::ssize(values)}, values);
    }
  });
  for (const auto& tensor : state.tensors) {
    std::optional<BatchWriter> writer;
    on_coordinator(tree.comm(), [&] { writer.emplace(file->root().create_group(tensor_path(prefix, tensor.first))); });
    stream_to_coordinator(
        tree, [&](int node) { return pack(*tensor.second, node); },
        [&](int, Parcel parcel) { writer->add(std::move(parcel)); });
    on_coordinator(tree.comm(), [&] { writer->flush(); });
  }
}

StateRecord read_state(const std::optional<hdf5::Group>& root, const std::string& prefix, const Tree& tree) {
  const Communicator& comm = tree.comm();
  std::vector<std::string> number_names;
  std::vector<std::string> tensor_names;
  std::vector<std::string> array_names;
  Vector numbers;
  StateRecord state;
  on_coordinator(comm, [&] {
    state.version = static_cast<int>(root->integer("format_version"));
    state.history = prefix.empty() ? read_history(*root) : read_history(root->group(prefix));
    const hdf5::Group group = root->group(prefix + "state/numbers");
    number_names = group.attributes();
    for (const std::string& name : number_names) numbers.push_back(group.number(name));
    tensor_names = root->group(prefix + "state/tensors").members();
    if (root->has(prefix + "state/arrays")) array_names = root->group(prefix + "state/arrays").members();
  });
  state.version = static_cast<int>(comm.broadcast(Vector{static_cast<double>(state.version)})[0]);
  state.history = broadcast_history(comm, std::move(state.history));
  number_names = broadcast_names(comm, std::move(number_names));
  numbers = comm.broadcast(std::move(numbers));
  for (std::size_t k = 0; k < numbers.size(); ++k) state.numbers[number_names[k]] = numbers[k];
  for (const std::string& name : broadcast_names(comm, std::move(array_names))) {
    Vector values;
    on_coordinator(comm, [&] { values = root->group(prefix + "state/arrays").numbers(name).values; });
    state.arrays[name] = comm.broadcast(std::move(values));
  }
  for (const std::string& name : broadcast_names(comm, std::move(tensor_names))) {
    CellTensor tensor{HTensor(tree)};
    std::optional<BatchReader> reader;
    on_coordinator(comm, [&] { reader.emplace(root->group(tensor_path(prefix, name))); });
    const auto read = [&](int node) {
      if (state.version > 1) return reader->next();
      return read_version_1(root->group(fmt::format("{}/{}", tensor_path(prefix, name), node)), tree[node].is_leaf());
    };
    stream_to_owners(tree, read, [&](int node, Parcel parcel) { unpack(std::move(parcel), tensor, node); });
    state.tensors[name] = share(std::move(tensor));
  }
  return state;
}

}  // namespace htwave

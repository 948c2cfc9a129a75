#include "io/checkpoint.hpp"

#include <sys/resource.h>

#include <algorithm>
#include <csignal>
#include <limits>
#include <numeric>

#include "core/fail.hpp"
#include "io/atomic_file.hpp"
#include "io/checksum.hpp"
#include "io/node_stream.hpp"
#include "support/scratch_folder.hpp"

namespace htwave {
namespace {

using Files = ScratchFolder;

// As in the command, because a test below limits the size of files.
[[maybe_unused]] const bool skips_cleanup = (hdf5::skip_cleanup_at_exit(), true);

constexpr int dim = 5;
const RunRecord run{.problem = ProblemRecord{{.dim = dim}}};

/// Its leaves range from no rows to more than one HDF5 chunk.
StateRecord sample_state(const Tree& tree) {
  CellTensor tensor{HTensor(tree)};
  tree.each_node([&](int index) {
    const bool is_leaf = tree[index].is_leaf();
    const Size place = tree[index].begin;
    TensorNode& node = tensor.tensor[index];
    if (is_leaf && place > 0) tensor.grids[index] = {{-0.1, 0.3, static_cast<double>(place)}};
    node = is_leaf ? TensorNode{Matrix(place * place * 3001, 3)} : TensorNode{Matrix(6, 3), 2, 3};
    std::iota(node.values.values().begin(), node.values.values().end(), index + 0.1);
    node.support.resize(is_leaf ? node.values.rows() : 0);
    std::iota(node.support.begin(), node.support.end(), (Index{1} << 60) + 1);
  });
  return {.numbers = {{"third", 1.0 / 3}, {"unbounded", std::numeric_limits<double>::infinity()}},
          .tensors = {{"first", share(tensor)}, {"second", share(tensor)}},
          .history = {{1, 2, 0.3, 0.4, 0.5, 0.6, 7, 8, 9, 10, 11, 12}, {}}};
}

void expect_sample(const StateRecord& state, const Tree& tree) {
  const StateRecord sample = sample_state(tree);
  EXPECT_EQ(state.numbers, sample.numbers);
  ASSERT_EQ(state.history.size(), sample.history.size());
  for (const ProgressField& field : progress_fields()) {
    EXPECT_EQ(field.get(state.history[0]), field.get(sample.history[0])) << field.name;
  }
  for (const auto& [name, tensor] : sample.tensors) {
    for (int index = 0; index < tree.size(); ++index) {
      const auto parts = [](const TensorNode& node) {
        return std::tuple(node.rank(), node.first_rank, node.second_rank, node.support,
                          Vector(node.values.values().begin(), node.values.values().end()));
      };
      const CellTensor& found = *state.tensors.at(name);
      EXPECT_TRUE(parts(found.tensor[index]) == parts(tensor->tensor[index])) << name << ", node " << index;
      EXPECT_TRUE(found.grids[index] == tensor->grids[index]);
    }
  }
}

TEST_F(Files, CheckpointKeepsEveryBitOnAnyNumberOfProcesses) {
  const Tree tree(comm, dim, TreeShape::balanced);
  write_checkpoint(folder / "c.h5", tree, sample_state(tree), run);
  expect_sample(read_checkpoint(folder / "c.h5", tree, run).state, tree);
  const Communicator self(MPI_COMM_SELF);
  const Tree whole(self, dim, TreeShape::balanced);
  expect_sample(read_checkpoint(folder / "c.h5", whole, run).state, whole);
}

TEST_F(Files, FailedWriteKeepsTheCheckpointAndLeavesHdf5Usable) {
  const Tree tree(comm, dim, TreeShape::balanced);
  const StateRecord state = sample_state(tree);
  const std::filesystem::path path = folder / "c.h5";
  write_checkpoint(path, tree, state, run);
  const std::string before = bytes_of(path);
  std::signal(SIGXFSZ, SIG_IGN);
  rlimit usual{};
  getrlimit(RLIMIT_FSIZE, &usual);
  for (const rlim_t size : {rlim_t{100}, before.size() / 2, before.size() - 1}) {
    const rlimit small{size, usual.rlim_max};
    setrlimit(RLIMIT_FSIZE, &small);
    const auto failed = fails(Error::Kind::file, "File too large", [&] { write_checkpoint(path, tree, state, run); });
    setrlimit(RLIMIT_FSIZE, &usual);
    EXPECT_TRUE(failed);
    EXPECT_TRUE(bytes_of(path) == before);
  }
  write_checkpoint(path, tree, state, run);
  EXPECT_TRUE(bytes_of(previous_path(path)) == before);
}

TEST_F(Files, SealCatchesEveryFlippedBitAndEveryChangeOfLength) {
  if (!comm.is_coordinator()) return;
  const std::filesystem::path path = folder / "sealed";
  const auto is_sound = [&](const std::string& bytes) {
    std::filesystem::remove(path);
    std::ofstream(path, std::ios::binary) << bytes;
    return !seal_fault(path);
  };
  const std::string body("some state\0\0\0", 13);
  EXPECT_FALSE(is_sound(std::string(seal_bytes, '\0') + body));
  const std::string sealed = seal_for(path) + body;
  EXPECT_TRUE(is_sound(sealed));
  EXPECT_FALSE(is_sound(sealed + '\0'));
  for (std::size_t place = 0; place < sealed.size(); ++place) {
    EXPECT_FALSE(is_sound(sealed.substr(0, place))) << place;
    for (int bit = 0; bit < 8; ++bit) {
      std::string flipped = sealed;
      flipped[place] = static_cast<char>(flipped[place] ^ (1 << bit));
      EXPECT_FALSE(is_sound(flipped)) << place;
    }
  }
}

TEST_F(Files, FailureAtAnyNodeOfAStreamReachesAllProcesses) {
  const Tree tree(comm, dim, TreeShape::linear);
  for (int bad = 0; bad < tree.size(); ++bad) {
    const auto visit = [&](int node) {
      if (node == bad) fail_file("bad node");
    };
    const Pack pack = [](int) { return Parcel{.values = Vector(5000)}; };
    const Pack bad_pack = [&](int node) { return visit(node), pack(node); };
    for (const auto stream : {stream_to_coordinator, stream_to_owners}) {
      EXPECT_TRUE(fails(Error::Kind::file, "bad node", [&] { stream(tree, bad_pack, [](int, const Parcel&) {}); }));
      EXPECT_TRUE(fails(Error::Kind::file, "bad node",
                        [&] { stream(tree, pack, [&](int node, const Parcel&) { visit(node); }); }));
    }
  }
}

TEST_F(Files, WritersOfOneFileTakeTurns) {
  const std::filesystem::path path = folder / "shared.txt";
  constexpr int length = 100000;
  for (int round = 0; round < 10; ++round) {
    write_text_file(path, std::string(length, static_cast<char>('a' + comm.rank())));
    const std::string text = bytes_of(path);
    EXPECT_EQ(std::count(text.begin(), text.end(), text[0]), length);
  }
}

}  // namespace
}  // namespace htwave

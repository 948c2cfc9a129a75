// Each allocation of each collective fails in turn, on each process in turn. A process that is stranded hangs the test.
#include <gtest/gtest.h>

#include <array>
#include <limits>
#include <new>

#include "core/counters.hpp"
#include "failing_allocation.hpp"
#include "io/node_stream.hpp"
#include "support/tensors.hpp"

namespace htwave {
namespace {

constexpr std::int64_t no_limit = std::numeric_limits<std::int64_t>::max();
/// Of an array that is too large to count as bookkeeping.
constexpr Size length = Communicator::bookkeeping_bytes / sizeof(double) + 1;

bool on_any(bool condition) { return world().max(condition ? 1 : 0) > 0; }

void expect_same_memory_error(const std::optional<Error>& failure) {
  const std::string message = failure ? failure->what() : "none";
  EXPECT_EQ(message, world().broadcast(message));
  EXPECT_TRUE(!failure || failure->kind() == Error::Kind::memory) << message;
}

/// Fails each allocation above `bytes`, and expects the same Error everywhere. Guarded work follows the collective,
/// as in a run, and reports a spent reserve.
void fail_each_allocation(std::size_t bytes, bool with_reserve, const std::function<void()>& collective) {
  const Limits limits(no_limit, {});
  int failures = 0;
  for (int victim = 0; victim < world().size(); ++victim) {
    for (int index = 0;; ++index, ++failures) {
      if (with_reserve) keep_memory_reserve();
      std::optional<Error> failure;
      bool has_failed = false;
      {
        const FailingAllocation injected(world().rank() == victim ? index : -1, bytes);
        failure = failure_of([&] {
          collective();
          world().together([] {});
        });
        has_failed = injected.has_failed();
      }
      std::set_new_handler(nullptr);
      has_failed = on_any(has_failed);
      EXPECT_EQ(failure.has_value(), has_failed) << "allocation " << index << " on process " << victim;
      expect_same_memory_error(failure);
      if (!has_failed) break;
    }
  }
  EXPECT_GT(failures, 0);
}

/// The library has no reserve, and agrees on all but bookkeeping. The command has one, and survives any failure.
void expect_agreement(const std::function<void()>& collective) {
  fail_each_allocation(Communicator::bookkeeping_bytes, false, collective);
  fail_each_allocation(0, true, collective);
}

TEST(OutOfMemory, Broadcast) {
  for (int root = 0; root < world().size(); ++root) {
    expect_agreement([&] {
      Vector numbers;
      std::string text;
      world().together([&] {
        numbers.resize(world().rank() == root ? length : 0);
        text.resize(world().rank() == root ? length * sizeof(double) : 0);
      });
      numbers = world().broadcast(std::move(numbers), root);
      text = world().broadcast(std::move(text), root);
    });
  }
}

TEST(OutOfMemory, Gather) {
  const Vector mine(length);
  expect_agreement([&] { static_cast<void>(world().gather(mine)); });
}

TEST(OutOfMemory, TreeAndItsGather) {
  expect_agreement([] { const Tree tree(world(), 100, TreeShape::balanced); });
  const Tree tree(world(), 4, TreeShape::balanced);
  expect_agreement([&] { static_cast<void>(tree.gather([](int) { return Vector(length); })); });
}

TEST(OutOfMemory, SweepsAndTheirMailbox) {
  for (const TreeShape shape : {TreeShape::balanced, TreeShape::linear}) {
    const Tree tree(world(), 4, shape);
    const auto message = [] { return message_of(Matrix(1, length)); };
    expect_agreement([&] { tree.up([&](Task, const Message&, const Message&) { return message(); }, {.items = 2}); });
    expect_agreement([&] {
      tree.down([&](Task, const Message&) { return std::array{message(), message()}; }, {.items = 2});
    });
  }
}

TEST(OutOfMemory, NodeStreams) {
  const Tree tree(world(), 3, TreeShape::balanced);
  const auto pack = [](int) { return Parcel{{1, length}, Vector(length), std::vector<std::int64_t>(length), {0, 1}}; };
  const auto unpack = [](int, const Parcel& parcel) { EXPECT_EQ(std::ssize(parcel.support), length); };
  expect_agreement([&] { stream_to_coordinator(tree, pack, unpack); });
  expect_agreement([&] { stream_to_owners(tree, pack, unpack); });
}

/// A sweep in which the group of the root factorises `a` in all three ways.
void factorise_at_root(const Tree& tree, const SweepOptions& options, View a) {
  const auto work = [&](Task task, const Message&, const Message&) {
    if (task.node != 0) return Message{};
    return message_of(task.team->qr(a).q, task.team->triangular_factor(a), task.team->right_singular(a).vectors);
  };
  tree.up(work, options);
}

TEST(OutOfMemory, ScalapackGroups) {
  const Tree tree(world(), 2, TreeShape::balanced, 1);
  const SweepOptions options{.ranks = {1, 1, 1}};
  const std::int64_t calls = counters().scalapack_calls;
  for (const Size rows : {120, 40}) {
    const Matrix a = random_matrix(rows, 33, 1);
    expect_agreement([&] { factorise_at_root(tree, options, a.view().column_range(0, 32)); });
  }
  EXPECT_TRUE(on_any(counters().scalapack_calls > calls));
}

TEST(MemoryLimit, ActsOnEveryMemberOfAGroup) {
  const Tree tree(world(), 2, TreeShape::balanced, 1);
  const Matrix a = tree.owns(0) ? random_matrix(120, 32, 1) : Matrix();
  for (int victim = 0; victim < world().size(); ++victim) {
    const Limits limits(world().rank() == victim ? length : no_limit, {});
    const std::optional<Error> failure = failure_of([&] { factorise_at_root(tree, {.ranks = {1, 1, 1}}, a); });
    EXPECT_STREQ(failure ? failure->what() : "none", "this problem needs more memory than --max-memory allows");
  }
}

}  // namespace
}  // namespace htwave

// The sweeps of a Tree. All processes follow one order of tasks, which respects the dependencies, and no send
// blocks; so nothing deadlocks. After a failure a process keeps the order but passes on empty letters.
#include <algorithm>
#include <utility>

#include "linalg/packing.hpp"
#include "parallel/mailbox.hpp"
#include "tensor/contraction.hpp"
#include "tensor/tree.hpp"

namespace htwave {
namespace {

Message unpack(const Vector& numbers) {
  const std::vector<View> views = unpacked_views(numbers);
  return {views.begin(), views.end()};
}

/// One end of an edge of the tree, which is named after its lower node.
struct Edge {
  int name = 0;
  int process = 0;
};

/// The edge above a node or the two below it. Needs no memory, since a failed process must still find its edges.
class Edges {
 public:
  Edges(const Tree& tree, int node, bool above) {
    const Tree::Node& here = tree[node];
    if (above && here.parent >= 0) edges_[size_++] = {node, tree[here.parent].owner};
    if (above || here.is_leaf()) return;
    for (const int child : here.children) edges_[size_++] = {child, tree[child].owner};
  }
  [[nodiscard]] int size() const { return size_; }
  [[nodiscard]] const Edge& operator[](int index) const { return edges_[index]; }

 private:
  std::array<Edge, 2> edges_{};
  int size_ = 0;
};

}  // namespace

void Tree::sweep(bool upwards, const SweepOptions& options, const std::function<Messages(Task, Messages)>& work) const {
  Mailbox mailbox(*comm_);
  std::map<std::pair<int, int>, Message> waiting;
  std::optional<Error> failure;
  bool broken = false;
  const std::map<int, Team>& teams = teams_[options.items > 1 ? 1 : 0];

  const auto run = [&](int node, int item) {
    const bool shared = !options.ranks.empty() && options.ranks[node] >= team_min_rank_ && teams.contains(node);
    const Team& team = shared ? teams.at(node) : alone_;
    if (!owns(node)) return team.serve(options.part != nullptr ? options.part : Contraction::part);
    const Edges incoming(*this, node, !upwards);
    const Edges outgoing(*this, node, upwards);
    const auto is_local = [&](const Edge& edge) { return edge.process == comm_->rank(); };
    std::array<Vector, 2> letters;
    for (int i = 0; i < incoming.size(); ++i) {
      if (is_local(incoming[i])) continue;
      const auto lost = failure_of([&] { letters[i] = mailbox.receive(incoming[i].process, incoming[i].name); });
      if (lost && !broken) failure = lost;
      broken = broken || letters[i].empty();
    }
    const auto compute = [&] {
      Messages input;
      for (int i = 0; i < incoming.size(); ++i) {
        input[i] = is_local(incoming[i]) ? std::move(waiting.extract({incoming[i].name, item}).mapped())
                                         : unpack(std::exchange(letters[i], {}));
      }
      Messages output = work({node, item, &team}, std::move(input));
      for (int i = 0; i < outgoing.size(); ++i) {
        if (is_local(outgoing[i])) {
          waiting[{outgoing[i].name, item}] = std::move(output[i]);
        } else {
          letters[i] = packed_numbers(output[i]);
        }
      }
    };
    if (!broken) failure = attempt(compute);
    broken = broken || failure;
    if (broken) waiting.clear();
    team.dismiss();
    for (int i = 0; i < outgoing.size(); ++i) {
      if (!is_local(outgoing[i]))
        mailbox.send(broken ? Vector{} : std::move(letters[i]), outgoing[i].process, outgoing[i].name);
    }
    mailbox.poll();
  };

  // Within a stage the items follow each other, so that a process border is a step in a pipeline.
  for (Size step = 0; step < std::ssize(stages_); ++step) {
    const std::vector<int>& nodes = stages_[upwards ? step : std::ssize(stages_) - 1 - step];
    for (int item = 0; item < options.items; ++item) {
      for (Size i = 0; i < std::ssize(nodes); ++i) run(nodes[upwards ? i : std::ssize(nodes) - 1 - i], item);
    }
  }
  mailbox.flush();
  comm_->agree(failure);
}

std::vector<Vector> Tree::up(const std::function<Message(Task, Message, Message)>& work,
                             const SweepOptions& options) const {
  Vector results;  // for each item a count, and then that many numbers
  sweep(true, options, [&](Task task, Messages input) {
    Messages output{work(task, std::move(input[0]), std::move(input[1]))};
    if (task.node == 0) {
      const std::span<const double> last = output[0].empty() ? std::span<double>() : output[0].back().values();
      results.push_back(static_cast<double>(last.size()));
      results.insert(results.end(), last.begin(), last.end());
    }
    return output;
  });
  results = comm_->broadcast(std::move(results), nodes_[0].owner);
  std::vector<Vector> numbers;
  comm_->allocate(results.size() * sizeof(double) + options.items * sizeof(Vector), [&] {
    numbers.reserve(options.items);
    for (auto next = results.begin(); next != results.end(); next += 1 + std::ssize(numbers.back()))
      numbers.emplace_back(next + 1, next + 1 + static_cast<Size>(*next));
  });
  return numbers;
}

void Tree::down(const std::function<std::array<Message, 2>(Task, Message)>& work, const SweepOptions& options) const {
  sweep(false, options, [&](Task task, Messages input) { return work(task, std::move(input[0])); });
}

}  // namespace htwave

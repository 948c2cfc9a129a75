// The sweeps of a Tree. All processes follow one order of tasks, which respects the dependencies, and no send
// blocks; so nothing deadlocks. After a failure a process keeps the order but passes on empty letters.
#include <algorithm>
#include <limits>

#include "parallel/mailbox.hpp"
#include "tensor/tree.hpp"

namespace htwave {
namespace {

Vector pack(const Message& message) {
  Vector numbers{static_cast<double>(message.size())};
  for (const Matrix& matrix : message) {
    numbers.insert(numbers.end(), {static_cast<double>(matrix.rows()), static_cast<double>(matrix.columns())});
    numbers.insert(numbers.end(), matrix.values().begin(), matrix.values().end());
  }
  return numbers;
}

Message unpack(const Vector& numbers) {
  Message message(static_cast<std::size_t>(numbers[0]));
  const double* next = numbers.data() + 1;
  for (Matrix& matrix : message) {
    const auto columns = static_cast<Size>(next[1]);
    matrix = Matrix(View{next + 2, static_cast<Size>(next[0]), columns, columns});
    next += 2 + matrix.size();
  }
  return message;
}

/// One end of an edge of the tree, which is named after its lower node.
struct Edge {
  int name = 0;
  int process = 0;
};

std::vector<Edge> edges(const Tree& tree, int node, bool above) {
  const Tree::Node& here = tree[node];
  if (above) return here.parent < 0 ? std::vector<Edge>{} : std::vector<Edge>{{node, tree[here.parent].owner}};
  if (here.is_leaf()) return {};
  return {{here.children[0], tree[here.children[0]].owner}, {here.children[1], tree[here.children[1]].owner}};
}

}  // namespace

void Tree::sweep(bool upwards, const SweepOptions& options,
                 const std::function<std::vector<Message>(Task, std::vector<Message>)>& work) const {
  Mailbox mailbox(*comm_);
  std::map<std::pair<int, int>, Message> waiting;
  std::optional<Error> failure;
  bool broken = false;

  const auto run = [&](int node, int item) {
    const bool shared = !options.ranks.empty() && options.ranks[node] >= team_min_rank_ && teams_.contains(node);
    const Team& team = shared ? *teams_.at(node) : alone_;
    if (!owns(node)) return team.serve();
    std::vector<Message> input;
    for (const Edge& edge : edges(*this, node, !upwards)) {
      if (edge.process == comm_->rank()) {
        input.push_back(std::move(waiting.extract({edge.name, item}).mapped()));
        continue;
      }
      const Vector numbers = mailbox.receive(edge.process, edge.name);
      broken = broken || numbers.empty();
      if (!broken) input.push_back(unpack(numbers));
    }
    input.resize(2);
    std::vector<Message> output;
    if (!broken) failure = attempt([&] { output = work({node, item, &team}, std::move(input)); });
    broken = broken || failure;
    team.dismiss();
    output.resize(2);
    auto message = output.begin();
    for (const Edge& edge : edges(*this, node, upwards)) {
      if (edge.process == comm_->rank()) {
        waiting[{edge.name, item}] = std::move(*message);
      } else {
        mailbox.send(broken ? Vector{} : pack(*message), edge.process, edge.name);
      }
      ++message;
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
  Message results(options.items);
  sweep(true, options, [&](Task task, std::vector<Message> input) {
    std::vector<Message> output;
    output.push_back(work(task, std::move(input[0]), std::move(input[1])));
    if (task.node == 0 && !output[0].empty()) results[task.item] = std::move(output[0].back());
    return output;
  });
  std::vector<Vector> numbers;
  for (const Matrix& result : unpack(comm_->broadcast(pack(results), nodes_[0].owner))) {
    numbers.emplace_back(result.values().begin(), result.values().end());
  }
  return numbers;
}

void Tree::down(const std::function<std::array<Message, 2>(Task, Message)>& work, const SweepOptions& options) const {
  sweep(false, options, [&](Task task, std::vector<Message> input) {
    auto output = work(task, std::move(input[0]));
    return std::vector<Message>(std::make_move_iterator(output.begin()), std::make_move_iterator(output.end()));
  });
}

}  // namespace htwave

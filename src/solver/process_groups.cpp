#include "solver/process_groups.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <set>

#include "core/contradiction.hpp"
#include "parallel/decisions.hpp"
#include "parallel/mailbox.hpp"

namespace htwave {
namespace {

void pack_node(const CellTensor& family, int index, Vector& numbers) {
  const TensorNode& node = family.tensor[index];
  const std::vector<Position>& breaks = family.grids[index].breaks;
  for (const Size count :
       {node.values.rows(), node.values.columns(), node.first_rank, node.second_rank, std::ssize(breaks)})
    numbers.push_back(static_cast<double>(count));
  numbers.insert(numbers.end(), node.values.values().begin(), node.values.values().end());
  for (const Position place : breaks) {
    const auto nearest = static_cast<double>(place);
    numbers.insert(numbers.end(), {nearest, static_cast<double>(place - nearest)});
  }
}

void unpack_node(NumberReader& reader, CellTensor& family, int index) {
  std::array<Size, 5> counts{};
  for (Size& count : counts) count = static_cast<Size>(reader.count());
  const auto [rows, columns, first_rank, second_rank, breaks] = counts;
  family.tensor[index] = {Matrix(View{reader.numbers(rows * columns).data(), rows, columns, columns}), first_rank,
                          second_rank, consecutive(breaks > 0 ? rows : 0)};
  for (Size k = 0; k < breaks; ++k) {
    const std::span<const double> parts = reader.numbers(2);
    family.grids[index].breaks.push_back(Position{parts[0]} + parts[1]);
  }
}

/// The costliest job goes first, each to the group with the least work so far.
std::vector<int> groups_of(const std::vector<ProcessGroups::Job>& jobs, int count) {
  std::vector<std::size_t> order(jobs.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t job) { return -jobs[job].cost; });
  Vector loads(count);
  std::vector<int> groups(jobs.size());
  for (const std::size_t job : order) {
    groups[job] = static_cast<int>(std::ranges::min_element(loads) - loads.begin());
    loads[groups[job]] += jobs[job].cost;
  }
  return groups;
}

}  // namespace

ProcessGroups::ProcessGroups(const Operator& op, const Settings& settings, Size most,
                             const OperatorMaker& make_operator)
    : main_(op),
      count_(static_cast<int>(std::min<Size>(most, op.tree().comm().size()))),
      size_(op.tree().comm().size() / count_),
      group_(op.tree().comm().rank() / size_) {
  if (count_ == 1) return;
  const Communicator& all = op.tree().comm();
  Vector owners;
  all.agree(failure_of([&] {
    if (group_ >= count_) return;
    comm_.emplace(all.range(group_ * size_, (group_ + 1) * size_));
    tree_ = std::make_unique<Tree>(*comm_, op.tree().dim(), settings.tree, settings.scalapack_min_rank, settings.order);
    for (int node = 0; node < tree_->size(); ++node) owners.push_back((*tree_)[node].owner);
    op_.emplace(make_operator(*tree_));
    // Processors of another type may have found another least value of a potential.
    if (op_->shift() == op.shift() && op_->exponent() == op.exponent()) return;
    if (op_->exponent() != op.exponent() || op.has_capacity() || op.is_weighted())
      contradiction("two process groups have shifted the operator by {} and by {}", op.shift(), op_->shift());
    op_.emplace(op_->shifted(Scaled(op.shift() - op_->shift(), op.exponent()).value()));
  }));
  owners = all.broadcast(std::move(owners));
  owners_.assign(owners.begin(), owners.end());
}

// Each process sends one letter to each other one that it has nodes for. Both know which nodes these are.
void ProcessGroups::move_nodes(const std::vector<Transfer>& transfers, bool to_groups) const {
  const Tree& tree = main_.tree();
  const Communicator& all = tree.comm();
  const auto each_node = [&](const auto& visit) {
    for (const Transfer& transfer : transfers) {
      for (int node = 0; node < tree.size(); ++node) {
        const int member = transfer.group * size_ + owners_[node];
        visit(transfer, node, to_groups ? tree[node].owner : member, to_groups ? member : tree[node].owner);
      }
    }
  };
  std::map<int, Vector> outgoing;
  std::map<int, Vector> incoming;
  all.together([&] {
    each_node([&](const Transfer& transfer, int node, int sender, int receiver) {
      if (sender == all.rank()) pack_node(*transfer.source, node, outgoing[receiver]);
      if (receiver == all.rank()) incoming[sender] = {};
    });
  });
  Mailbox mailbox(all);
  for (auto& [receiver, numbers] : outgoing) {
    if (receiver != all.rank()) mailbox.send(std::move(numbers), receiver, 0);
  }
  std::optional<Error> failure;
  for (auto& letter : incoming) {
    const std::optional<Error> lost = failure_of([&] {
      letter.second =
          letter.first == all.rank() ? std::move(outgoing.at(letter.first)) : mailbox.receive(letter.first, 0);
    });
    if (lost) failure = lost;
  }
  mailbox.flush();
  all.agree(failure);
  all.together([&] {
    std::map<int, NumberReader> readers;
    each_node([&](const Transfer& transfer, int node, int sender, int receiver) {
      if (receiver == all.rank())
        unpack_node(readers.try_emplace(sender, incoming.at(sender)).first->second, *transfer.target, node);
    });
  });
}

std::vector<ProcessGroups::Done> ProcessGroups::run(const FamilyList& families, const std::vector<Job>& jobs,
                                                    const Work& work) const {
  std::vector<Done> results(jobs.size());
  if (count_ == 1) {
    for (Size job = 0; job < std::ssize(jobs); ++job) results[job] = work(job, families);
    return results;
  }
  const Communicator& all = main_.tree().comm();
  const std::vector<int> groups = groups_of(jobs, count_);
  std::vector<Transfer> transfers;
  std::map<Size, CellTensor> copies;
  FamilyList own(families.size());
  all.together([&] {
    std::set<std::pair<int, Size>> known;
    for (std::size_t job = 0; job < jobs.size(); ++job) {
      for (const Size input : jobs[job].inputs) {
        if (!known.emplace(groups[job], input).second) continue;
        transfers.push_back({groups[job], families[input]});
        if (groups[job] == group_)
          own[input] = transfers.back().target = &copies.emplace(input, HTensor(*tree_)).first->second;
      }
    }
  });
  move_nodes(transfers, true);

  std::vector<Done> local(jobs.size());
  Vector numbers;  // for each job, its number, whether it has a family, and its numbers with their count
  all.agree(failure_of([&] {
    for (Size job = 0; job < std::ssize(jobs); ++job) {
      if (groups[job] != group_) continue;
      const Done& done = local[job] = work(job, own);
      comm_->together([&] {
        if (!comm_->is_coordinator()) return;
        numbers.insert(numbers.end(),
                       {static_cast<double>(job), done.family ? 1.0 : 0.0, static_cast<double>(done.numbers.size())});
        numbers.insert(numbers.end(), done.numbers.begin(), done.numbers.end());
      });
    }
  }));
  copies.clear();
  numbers = all.gather(numbers);
  transfers.clear();
  all.together([&] {
    for (NumberReader reader(numbers); !reader.is_at_end();) {
      const std::size_t job = reader.count();
      const std::optional<CellTensor>& found = local[job].family;
      if (reader.number() != 0)
        transfers.push_back(
            {groups[job], found ? &*found : nullptr, &results[job].family.emplace(HTensor(main_.tree()))});
      const std::span<const double> values = reader.numbers(reader.count());
      results[job].numbers.assign(values.begin(), values.end());
    }
  });
  move_nodes(transfers, false);
  return results;
}

}  // namespace htwave

#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "operator/operator.hpp"
#include "space/families.hpp"

namespace htwave {

/// Equal groups of processes, each with a tree and an operator of its own, that work on different functions at once.
/// Between jobs the functions live on the main tree, so no process holds them all. All members are collective.
class ProcessGroups {
 public:
  /// Makes the same operator on another tree. It is collective over that tree's processes.
  using OperatorMaker = std::function<Operator(const Tree&)>;

  /// There are at most `most` groups, and the fewer processes that are left over wait. `op` must outlive this object.
  ProcessGroups(const Operator& op, const Settings& settings, Size most, const OperatorMaker& make_operator);

  [[nodiscard]] int count() const { return count_; }
  /// That of this process's group, or null.
  [[nodiscard]] const Operator* own_operator() const { return count_ == 1 ? &main_ : op_ ? &*op_ : nullptr; }

  struct Job {
    std::vector<Size> inputs;  ///< the families that it reads
    double cost = 1;           ///< about its flops
  };
  struct Done {
    std::optional<CellTensor> family{};
    Vector numbers{};  ///< the same on all processes of the group
  };
  /// It is collective over a group. Of the families, those that are not inputs may be null.
  using Work = std::function<Done(Size job, const FamilyList& families)>;

  /// Gives each job to a group. The results have their families on the main tree, and their numbers everywhere.
  [[nodiscard]] std::vector<Done> run(const FamilyList& families, const std::vector<Job>& jobs, const Work& work) const;

 private:
  /// A family on its way between the main tree and a group.
  struct Transfer {
    int group = 0;
    const CellTensor* source = nullptr;  ///< where this process has a part of it
    CellTensor* target = nullptr;        ///< likewise
  };
  void move_nodes(const std::vector<Transfer>& transfers, bool to_groups) const;

  const Operator& main_;
  int count_;
  int size_;
  int group_;  // of this process; count_ or more if it waits
  std::optional<Communicator> comm_;
  std::unique_ptr<Tree> tree_;
  std::optional<Operator> op_;
  std::vector<int> owners_;  // of the nodes, within a group
};

}  // namespace htwave

#pragma once

#include <algorithm>
#include <array>
#include <optional>
#include <vector>

#include "linalg/factorisations.hpp"
#include "parallel/communicator.hpp"

namespace htwave {

/// One factorisation by ScaLAPACK of a matrix that one member of a group holds. All members are collective, and the
/// results are on that leader. Every allocation is agreed on before the next message, so all throw or none does.
class SharedFactorisation {
 public:
  /// `context` is a BLACS grid of the members in one column. Only the shape of `a` is read on other members than the
  /// leader. @pre `a` is not empty, and its size fits an int
  SharedFactorisation(const Communicator& members, int leader, int context, View a)
      : members_(&members), leader_(leader), context_(context), a_(a) {}

  /// Call one of these, once.
  [[nodiscard]] Qr qr(bool with_q);
  /// Nothing if ScaLAPACK reports a failure.
  [[nodiscard]] std::optional<RightSingular> right_singular();

 private:
  /// The rows of a matrix, dealt out to the members in one block each.
  struct RowBlocks {
    int rows = 0;
    int block = 0;
    [[nodiscard]] int rows_of(int member) const;
  };

  void deal_out(bool with_q);
  [[nodiscard]] int mine(RowBlocks blocks) const { return blocks.rows_of(members_->rank()); }
  [[nodiscard]] std::array<int, 9> descriptor(RowBlocks blocks, int column_block) const;
  void count_entries(RowBlocks blocks, Size width);
  template <class Routine>
  void with_workspace(const Routine& routine) const;
  template <class OwnRows>
  [[nodiscard]] Matrix collect(RowBlocks blocks, const OwnRows& own_rows);

  const Communicator* members_;
  int leader_;
  int context_;
  View a_;
  int n_ = static_cast<int>(a_.columns);
  int k_ = static_cast<int>(std::min(a_.rows, a_.columns));
  RowBlocks dealt_;
  bool tall_ = false;  ///< whether each member first reduces its rows to a triangle
  RowBlocks stack_;    ///< what ScaLAPACK gets: those triangles, or else the rows as dealt
  Matrix columns_;     ///< this member's part of the stack, column by column
  Matrix local_q_;     ///< of the reduction
  std::vector<int> counts_;
  std::vector<int> offsets_;
};

}  // namespace htwave

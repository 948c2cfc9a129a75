#pragma once

#include <memory>

#include "linalg/factorisations.hpp"
#include "parallel/communicator.hpp"

namespace htwave {

class SharedFactorisation;

/// A process group that works for its leader: it factorises with ScaLAPACK, and computes parts of products. The leader
/// gives the jobs and then calls dismiss(); all others are in serve() meanwhile. A default-constructed team is one
/// process, using LAPACK.
///
/// The active Limits apply to every member. If one fails, the leader's call throws and the others go on serving.
class Team {
 public:
  Team() = default;
  /// Collective over `members`.
  Team(Communicator members, int leader);
  /// The same members under another leader. Does not communicate.
  Team(const Team& other, int leader) : grid_(other.grid_), leader_(leader) {}

  [[nodiscard]] int size() const;
  [[nodiscard]] Qr qr(View a) const;
  [[nodiscard]] Matrix triangular_factor(View a) const;
  [[nodiscard]] RightSingular right_singular(View a) const;

  /// Computes one of `parts` parts of a result. It must not communicate.
  using Part = Matrix (*)(std::span<const View> arguments, int part, int parts);
  /// How two parts become one: added, one below the other, or as the triangular factor of that.
  enum class Merge { sum, stack, triangle };
  /// Each member gets the arguments, and `parts` of them compute one part each. @pre 1 <= parts <= size()
  [[nodiscard]] Matrix in_parts(Part part, std::span<const View> arguments, int parts, Merge merge) const;

  void dismiss() const;
  /// `part` must be the one that the leader gives to in_parts.
  void serve(Part part = nullptr) const;

 private:
  struct Grid;
  enum class Job { dismiss, qr, triangular_factor, right_singular, parts };
  struct Order {
    Job job = Job::dismiss;
    Size rows = 0;
    Size columns = 0;
    int parts = 0;
    Merge merge = Merge::sum;
  };
  [[nodiscard]] bool shares(View a) const { return grid_ && a.rows * a.columns > 0; }
  /// The leader's order, on every member.
  Order announce(Order order) const;
  [[nodiscard]] SharedFactorisation start(Job job, View a) const;
  [[nodiscard]] Matrix compute_parts(Part part, const Order& order, Matrix packed) const;

  std::shared_ptr<const Grid> grid_;
  int leader_ = 0;
};

}  // namespace htwave

#pragma once

#include <memory>

#include "linalg/factorisations.hpp"
#include "parallel/communicator.hpp"

namespace htwave {

class SharedFactorisation;

/// A process group that factorises its leader's matrices with ScaLAPACK. The leader calls the factorisations and
/// then dismiss(); all others are in serve() meanwhile. A default-constructed team is one process, using LAPACK.
///
/// The active Limits apply to every member. If one fails, the leader's call throws and the others go on serving.
class Team {
 public:
  Team() = default;
  /// Collective over `members`.
  Team(Communicator members, int leader);
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;
  ~Team();

  [[nodiscard]] Qr qr(View a) const;
  [[nodiscard]] Matrix triangular_factor(View a) const;
  [[nodiscard]] RightSingular right_singular(View a) const;
  void dismiss() const;
  void serve() const;

 private:
  enum class Job { dismiss, qr, triangular_factor, right_singular };
  struct Order {
    Job job = Job::dismiss;
    Size rows = 0;
    Size columns = 0;
  };
  [[nodiscard]] bool shares(View a) const { return members_ && a.rows * a.columns > 0; }
  /// The leader's order, on every member.
  Order announce(Order order) const;
  [[nodiscard]] SharedFactorisation start(Job job, View a) const;

  std::unique_ptr<const Communicator> members_;
  int leader_ = 0;
  int system_handle_ = -1;
  int context_ = -1;
};

}  // namespace htwave

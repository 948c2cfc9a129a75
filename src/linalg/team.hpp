#pragma once

#include <optional>

#include "linalg/factorisations.hpp"
#include "parallel/communicator.hpp"

namespace htwave {

/// A process group that factorises its leader's matrices with ScaLAPACK. The leader calls the factorisations and
/// then dismiss(); all others are in serve() meanwhile. A default-constructed team is one process, using LAPACK.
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
  struct Result {
    Matrix first;
    Matrix second;
  };
  [[nodiscard]] Result order(Job job, View a) const;
  [[nodiscard]] Result work(Job job, View a) const;

  std::optional<Communicator> members_;
  int leader_ = 0;
  int system_handle_ = -1;
  int context_ = -1;
};

}  // namespace htwave

#include "linalg/team.hpp"

#include "core/counters.hpp"
#include "linalg/fortran.hpp"
#include "linalg/packing.hpp"
#include "linalg/shared_factorisation.hpp"
#include "parallel/mailbox.hpp"
#include "parallel/pieces.hpp"

namespace htwave {

namespace {

Matrix merged(Matrix first, View second, Team::Merge merge) {
  if (merge == Team::Merge::stack) return stacked(first, second);
  if (merge == Team::Merge::triangle) return triangular_factor(stacked(first, second));
  add(1, second, first.view());
  return first;
}

}  // namespace

/// The members, and their BLACS grid of one column.
struct Team::Grid {
  explicit Grid(Communicator given)
      : members(std::move(given)), system_handle(fortran::Csys2blacs_handle(members.handle())), context(system_handle) {
    fortran::Cblacs_gridinit(&context, "R", members.size(), 1);
  }
  Grid(const Grid&) = delete;
  Grid& operator=(const Grid&) = delete;
  ~Grid() {
    int finalised = 0;
    MPI_Finalized(&finalised);
    if (finalised != 0) return;
    fortran::Cblacs_gridexit(context);
    fortran::Cfree_blacs_system_handle(system_handle);
  }

  Communicator members;
  int system_handle;
  int context;
};

Team::Team(Communicator members, int leader)
    : grid_(std::make_shared<const Grid>(std::move(members))), leader_(leader) {}

int Team::size() const { return grid_ ? grid_->members.size() : 1; }

Qr Team::qr(View a) const { return shares(a) ? start(Job::qr, a).qr(true) : htwave::qr(a); }

Matrix Team::triangular_factor(View a) const {
  return shares(a) ? start(Job::triangular_factor, a).qr(false).r : htwave::triangular_factor(a);
}

RightSingular Team::right_singular(View a) const {
  if (shares(a)) {
    // pdgesvd overwrites the `info` of its bidiagonal solver, so only the result shows whether that converged.
    std::optional<RightSingular> svd = start(Job::right_singular, a).right_singular();
    if (svd && passes_probe(*svd, a)) return std::move(*svd);
  }
  return htwave::right_singular(a);
}

Matrix Team::in_parts(Part part, std::span<const View> arguments, int parts, Merge merge) const {
  if (parts == 1) return part(arguments, 0, 1);
  ++counters().scalapack_calls;
  Matrix packed = Matrix::uninitialised(1, packed_length(arguments));
  pack_into(arguments, packed.data());
  const Order order = announce({Job::parts, 1, packed.size(), parts, merge});
  return compute_parts(part, order, std::move(packed));
}

// The parts merge in pairs along a binary tree, whose root is the leader. One that has failed sends an empty letter.
Matrix Team::compute_parts(Part part, const Order& order, Matrix packed) const {
  const Communicator& members = grid_->members;
  const int own = (members.rank() - leader_ + size()) % size();
  members.together([&] {
    if (own > 0) packed = Matrix::uninitialised(1, order.columns);
  });
  in_pieces(packed.values(),
            [&](std::byte* bytes, int count) { MPI_Bcast(bytes, count, MPI_BYTE, leader_, members.handle()); });
  if (own == 0) count_message(packed.values().size_bytes());
  Matrix result;
  std::optional<Error> failure;
  if (own < order.parts) failure = attempt([&] { result = part(unpacked_views(packed.values()), own, order.parts); });
  packed = {};
  Mailbox mailbox(members);
  int distance = 1;
  for (; own % (2 * distance) == 0 && distance < order.parts; distance *= 2) {
    if (own + distance >= order.parts) continue;
    Vector letter;
    const auto lost = failure_of([&] { letter = mailbox.receive((members.rank() + distance) % size(), 0); });
    if (!failure) failure = lost;
    if (failure || letter.empty()) continue;
    failure = attempt([&] { result = merged(std::move(result), unpacked_views(letter)[0], order.merge); });
  }
  if (own > 0 && own < order.parts) {
    Vector letter;
    if (!failure) failure = attempt([&] { letter = packed_numbers(std::array<View, 1>{result}); });
    mailbox.send(std::move(letter), (members.rank() - distance + size()) % size(), 0);
    mailbox.flush();
  }
  members.agree(failure);
  return result;
}

void Team::dismiss() const {
  if (grid_) announce({});
}

void Team::serve(Part part) const {
  while (grid_) {
    const Order order = announce({});
    if (order.job == Job::dismiss) return;
    SharedFactorisation shared(grid_->members, leader_, grid_->context, View{nullptr, order.rows, order.columns, 0});
    // A failure is thrown on the leader too, which reports it.
    static_cast<void>(failure_of([&] {
      if (order.job == Job::parts) return static_cast<void>(compute_parts(part, order, {}));
      if (order.job == Job::right_singular) return static_cast<void>(shared.right_singular());
      static_cast<void>(shared.qr(order.job == Job::qr));
    }));
  }
}

Team::Order Team::announce(Order order) const {
  const PhaseTimer timer(Phase::waiting);
  MPI_Bcast(&order, sizeof order, MPI_BYTE, leader_, grid_->members.handle());
  if (grid_->members.rank() == leader_) count_message(sizeof order);
  return order;
}

SharedFactorisation Team::start(Job job, View a) const {
  fortran::narrow(a.rows * a.columns);
  ++counters().scalapack_calls;
  announce({job, a.rows, a.columns});
  return {grid_->members, leader_, grid_->context, a};
}

}  // namespace htwave

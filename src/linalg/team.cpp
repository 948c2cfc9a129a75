#include "linalg/team.hpp"

#include "core/counters.hpp"
#include "linalg/fortran.hpp"
#include "linalg/shared_factorisation.hpp"

namespace htwave {

Team::Team(Communicator members, int leader)
    : members_(std::make_unique<const Communicator>(std::move(members))), leader_(leader) {
  system_handle_ = fortran::Csys2blacs_handle(members_->handle());
  context_ = system_handle_;
  fortran::Cblacs_gridinit(&context_, "R", members_->size(), 1);
}

Team::~Team() {
  int finalised = 0;
  MPI_Finalized(&finalised);
  if (!members_ || finalised != 0) return;
  fortran::Cblacs_gridexit(context_);
  fortran::Cfree_blacs_system_handle(system_handle_);
}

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

void Team::dismiss() const {
  if (members_) announce({});
}

void Team::serve() const {
  while (members_) {
    const Order order = announce({});
    if (order.job == Job::dismiss) return;
    SharedFactorisation shared(*members_, leader_, context_, View{nullptr, order.rows, order.columns, 0});
    // A failure is thrown on the leader too, which reports it.
    static_cast<void>(failure_of([&] {
      if (order.job == Job::right_singular) return static_cast<void>(shared.right_singular());
      static_cast<void>(shared.qr(order.job == Job::qr));
    }));
  }
}

Team::Order Team::announce(Order order) const {
  const PhaseTimer timer(Phase::waiting);
  MPI_Bcast(&order, sizeof order, MPI_BYTE, leader_, members_->handle());
  if (members_->rank() == leader_) count_message(sizeof order);
  return order;
}

SharedFactorisation Team::start(Job job, View a) const {
  fortran::narrow(a.rows * a.columns);
  ++counters().scalapack_calls;
  announce({job, a.rows, a.columns});
  return {*members_, leader_, context_, a};
}

}  // namespace htwave

#include "linalg/team.hpp"

#include <array>
#include <limits>
#include <numeric>

#include "core/counters.hpp"
#include "core/limits.hpp"
#include "linalg/fortran.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

using fortran::narrow;
constexpr int one = 1;

/// A matrix whose rows are dealt out to the members in one block each.
struct RowBlocks {
  RowBlocks(const Communicator& team, int total_rows, int block_rows)
      : members(&team), rows(total_rows), block(block_rows) {}

  [[nodiscard]] int rows_of(int member) const { return std::clamp(rows - member * block, 0, block); }
  [[nodiscard]] int mine() const { return rows_of(members->rank()); }

  [[nodiscard]] std::array<int, 9> descriptor(int columns, int column_block, int context) const {
    std::array<int, 9> result{};
    const int zero = 0;
    const int stride = std::max(1, mine());
    int info = 0;
    fortran::descinit_(result.data(), &rows, &columns, &block, &column_block, &zero, &zero, &context, &stride, &info);
    return result;
  }

  /// Deals out the leader's `whole`, or collects it from the `part` of each.
  void exchange(bool scatter, double* whole, Matrix& part, int leader) const {
    std::vector<int> counts(members->size());
    std::vector<int> offsets(members->size() + 1);
    for (int member = 0; member < members->size(); ++member) counts[member] = narrow(rows_of(member) * part.columns());
    std::partial_sum(counts.begin(), counts.end(), offsets.begin() + 1);
    const int count = counts[members->rank()];
    if (scatter) {
      MPI_Scatterv(whole, counts.data(), offsets.data(), MPI_DOUBLE, part.data(), count, MPI_DOUBLE, leader,
                   members->handle());
    } else {
      MPI_Gatherv(part.data(), count, MPI_DOUBLE, whole, counts.data(), offsets.data(), MPI_DOUBLE, leader,
                  members->handle());
    }
    if (scatter == (members->rank() == leader))
      count_message(sizeof(double) * (scatter ? offsets.back() - count : count));
  }

  [[nodiscard]] Matrix collect(Matrix part, int leader) const {
    Matrix whole = Matrix::uninitialised(members->rank() == leader ? rows : 0, part.columns());
    exchange(false, whole.data(), part, leader);
    return whole;
  }

  const Communicator* members;
  int rows;
  int block;
};

/// This member's rows, column by column, in storage that is never empty.
Matrix column_major(View part) { return part.rows == 0 ? Matrix(part.columns, 1) : transposed(part); }

}  // namespace

Team::Team(Communicator members, int leader) : members_(std::move(members)), leader_(leader) {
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

Qr Team::qr(View a) const {
  if (!members_ || a.rows * a.columns == 0) return htwave::qr(a);
  Result result = order(Job::qr, a);
  return {std::move(result.first), std::move(result.second)};
}

Matrix Team::triangular_factor(View a) const {
  if (!members_ || a.rows * a.columns == 0) return htwave::triangular_factor(a);
  return order(Job::triangular_factor, a).second;
}

RightSingular Team::right_singular(View a) const {
  if (!members_ || a.rows * a.columns == 0) return htwave::right_singular(a);
  Result result = order(Job::right_singular, a);
  if (result.first.size() == 0) return htwave::right_singular(a);  // pdgesvd did not converge
  return {{result.first.values().begin(), result.first.values().end()}, std::move(result.second)};
}

void Team::dismiss() const {
  if (members_) (void)members_->broadcast(Vector{static_cast<double>(Job::dismiss)}, leader_);
}

void Team::serve() const {
  while (members_) {
    const Vector header = members_->broadcast(Vector{}, leader_);
    const auto job = static_cast<Job>(header[0]);
    if (job == Job::dismiss) return;
    (void)work(job, View{nullptr, static_cast<Size>(header[1]), static_cast<Size>(header[2]), 0});
  }
}

Team::Result Team::order(Job job, View a) const {
  if (a.stride != a.columns) return order(job, Matrix(a));
  (void)narrow(a.rows * a.columns);
  const Limits none(std::numeric_limits<std::int64_t>::max(), {});  // the leader must not drop out halfway
  ++counters().scalapack_calls;
  const Vector header{static_cast<double>(job), static_cast<double>(a.rows), static_cast<double>(a.columns)};
  (void)members_->broadcast(header, leader_);
  return work(job, a);
}

Team::Result Team::work(Job job, View a) const {
  if (!members_) return {};
  const Communicator& members = *members_;
  const int m = narrow(a.rows);
  const int n = narrow(a.columns);
  const int k = std::min(m, n);
  const RowBlocks dealt(members, m, (m + members.size() - 1) / members.size());
  Matrix part = Matrix::uninitialised(dealt.mine(), n);
  dealt.exchange(true, const_cast<double*>(a.data), part, leader_);

  // Tall parts shrink to their triangular factors first, which needs no communication.
  const bool tall = dealt.rows_of(members.size() - 1) >= n;
  const RowBlocks stack = tall ? RowBlocks(members, n * members.size(), n) : dealt;
  Qr local;
  if (tall) {
    local = job == Job::qr ? htwave::qr(part) : Qr{{}, htwave::triangular_factor(part)};
    part = std::move(local.r);
  }
  Matrix columns = column_major(part);
  int info = 0;
  const RowBlocks top(members, k, stack.block);
  const auto own_rows = [](const Matrix& stored, int rows, int width) {
    return transposed(stored.view().block(0, 0, width, rows));
  };
  count_flops((job == Job::triangular_factor ? 2.0 : 4.0) * stack.mine() * k * k);

  if (job == Job::right_singular) {
    const auto input = stack.descriptor(n, stack.block, context_);
    const auto output = top.descriptor(n, stack.block, context_);
    Matrix sigma(1, k);
    Matrix vectors(n, std::max(1, top.mine()));
    fortran::with_workspace([&](double* space, const int* length) {
      fortran::pdgesvd_("N", "V", &stack.rows, &n, columns.data(), &one, &one, input.data(), sigma.data(), nullptr,
                        &one, &one, input.data(), vectors.data(), &one, &one, output.data(), space, length, &info, 1,
                        1);
    });
    Matrix collected = top.collect(own_rows(vectors, top.mine(), n), leader_);
    if (members.max(std::abs(info)) != 0) return {};
    return {std::move(sigma), std::move(collected)};
  }

  const auto descriptor = stack.descriptor(n, 32, context_);
  Vector tau(n);
  fortran::with_workspace([&](double* space, const int* length) {
    fortran::pdgeqrf_(&stack.rows, &n, columns.data(), &one, &one, descriptor.data(), tau.data(), space, length, &info);
  });
  Result result{{}, top.collect(own_rows(columns, top.mine(), n), leader_)};
  for (Size i = 0; i < result.second.rows(); ++i) std::fill_n(result.second.row(i).begin(), i, 0.0);
  if (job == Job::qr) {
    fortran::with_workspace([&](double* space, const int* length) {
      fortran::pdorgqr_(&stack.rows, &k, &k, columns.data(), &one, &one, descriptor.data(), tau.data(), space, length,
                        &info);
    });
    Matrix q = own_rows(columns, stack.mine(), k);
    result.first = dealt.collect(tall ? product(local.q, q) : std::move(q), leader_);
  }
  if (members.rank() == leader_) fortran::check(info, "ScaLAPACK's QR decomposition");
  return result;
}

}  // namespace htwave

#include "linalg/shared_factorisation.hpp"

#include <numeric>

#include "core/counters.hpp"
#include "linalg/fortran.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr int one = 1;
constexpr int qr_column_block = 32;
/// PBLAS and BLACS allocate buffers of their own and abort if they cannot. These hold at most a few copies of a
/// member's part, so room for this many is checked first.
constexpr std::size_t internal_copies = 3;

/// The first rows and columns of a matrix that is stored column by column.
Matrix leading_block(const Matrix& columns, int height, int width) {
  return transposed(columns.view().block(0, 0, width, height));
}

}  // namespace

int SharedFactorisation::RowBlocks::rows_of(int member) const {
  return static_cast<int>(std::clamp<Size>(rows - Size{member} * block, 0, block));
}

std::array<int, 9> SharedFactorisation::descriptor(RowBlocks blocks, int column_block) const {
  std::array<int, 9> result{};
  const int zero = 0;
  const int stride = std::max(1, mine(blocks));
  int info = 0;
  fortran::descinit_(result.data(), &blocks.rows, &n_, &blocks.block, &column_block, &zero, &zero, &context_, &stride,
                     &info);
  return result;
}

void SharedFactorisation::count_entries(RowBlocks blocks, Size width) {
  counts_.resize(members_->size());
  offsets_.resize(members_->size());
  for (int member = 0; member < members_->size(); ++member)
    counts_[member] = fortran::narrow(blocks.rows_of(member) * width);
  std::exclusive_scan(counts_.begin(), counts_.end(), offsets_.begin(), 0);
}

/// As fortran::with_workspace. Even the query communicates.
template <class Routine>
void SharedFactorisation::with_workspace(const Routine& routine) const {
  double wanted = 0;
  int length = -1;
  routine(&wanted, &length);
  Matrix space;
  members_->together([&] {
    length = std::max(1, fortran::narrow(static_cast<Size>(wanted)));
    space = Matrix::uninitialised(1, length);
    ::operator delete(::operator new(internal_copies* columns_.values().size_bytes()));
  });
  routine(space.data(), &length);
}

/// The matrix, on the leader, of which `own_rows` returns each member's block.
template <class OwnRows>
Matrix SharedFactorisation::collect(RowBlocks blocks, const OwnRows& own_rows) {
  const bool leads = members_->rank() == leader_;
  Matrix part;
  Matrix whole;
  members_->together([&] {
    part = own_rows();
    whole = Matrix::uninitialised(leads ? blocks.rows : 0, part.columns());
    count_entries(blocks, part.columns());
  });
  MPI_Gatherv(part.data(), counts_[members_->rank()], MPI_DOUBLE, whole.data(), counts_.data(), offsets_.data(),
              MPI_DOUBLE, leader_, members_->handle());
  if (!leads) count_message(part.values().size_bytes());
  return whole;
}

void SharedFactorisation::deal_out(bool with_q) {
  const int size = members_->size();
  dealt_ = {static_cast<int>(a_.rows), static_cast<int>((a_.rows + size - 1) / size)};
  tall_ = dealt_.rows_of(size - 1) >= n_;
  stack_ = tall_ ? RowBlocks{n_ * size, n_} : dealt_;
  const bool leads = members_->rank() == leader_;
  Matrix contiguous;
  Matrix part;
  members_->together([&] {
    if (leads && a_.stride != a_.columns) contiguous = Matrix(a_);
    part = Matrix::uninitialised(mine(dealt_), n_);
    count_entries(dealt_, n_);
  });
  MPI_Scatterv(contiguous.size() > 0 ? contiguous.data() : a_.data, counts_.data(), offsets_.data(), MPI_DOUBLE,
               part.data(), counts_[members_->rank()], MPI_DOUBLE, leader_, members_->handle());
  if (leads) count_message(sizeof(double) * (a_.rows * a_.columns - part.size()));
  members_->together([&] {
    if (tall_) {
      Qr local = with_q ? htwave::qr(part) : Qr{{}, triangular_factor(part)};
      local_q_ = std::move(local.q);
      part = std::move(local.r);
    }
    columns_ = part.rows() == 0 ? Matrix(n_, 1) : transposed(part);  // ScaLAPACK wants storage even for no rows
  });
}

Qr SharedFactorisation::qr(bool with_q) {
  deal_out(with_q);
  count_flops((with_q ? 4.0 : 2.0) * mine(stack_) * k_ * k_);
  const auto layout = descriptor(stack_, qr_column_block);
  const RowBlocks top{k_, stack_.block};
  Vector tau;
  members_->together([&] { tau.resize(n_); });
  int info = 0;
  with_workspace([&](double* space, const int* length) {
    fortran::pdgeqrf_(&stack_.rows, &n_, columns_.data(), &one, &one, layout.data(), tau.data(), space, length, &info);
  });
  Qr result;
  result.r = collect(top, [&] {
    fortran::check(info, "pdgeqrf");
    return leading_block(columns_, mine(top), n_);
  });
  for (Size i = 0; i < result.r.rows(); ++i) std::fill_n(result.r.row(i).begin(), i, 0.0);
  if (!with_q) return result;
  with_workspace([&](double* space, const int* length) {
    fortran::pdorgqr_(&stack_.rows, &k_, &k_, columns_.data(), &one, &one, layout.data(), tau.data(), space, length,
                      &info);
  });
  result.q = collect(dealt_, [&] {
    fortran::check(info, "pdorgqr");
    Matrix q = leading_block(columns_, mine(stack_), k_);
    if (tall_) q = product(local_q_, q);
    return q;
  });
  return result;
}

std::optional<RightSingular> SharedFactorisation::right_singular() {
  deal_out(false);
  count_flops(4.0 * mine(stack_) * k_ * k_);
  const RowBlocks top{k_, stack_.block};
  const auto input = descriptor(stack_, stack_.block);
  const auto output = descriptor(top, stack_.block);
  RightSingular result;
  Matrix vectors;
  members_->together([&] {
    result.values.resize(k_);
    vectors = Matrix(n_, std::max(1, mine(top)));
  });
  int info = 0;
  with_workspace([&](double* space, const int* length) {
    fortran::pdgesvd_("N", "V", &stack_.rows, &n_, columns_.data(), &one, &one, input.data(), result.values.data(),
                      nullptr, &one, &one, input.data(), vectors.data(), &one, &one, output.data(), space, length,
                      &info, 1, 1);
  });
  if (members_->max(std::abs(info)) != 0) return std::nullopt;
  result.vectors = collect(top, [&] { return leading_block(vectors, mine(top), n_); });
  return result;
}

}  // namespace htwave

#include "tensor/node_action.hpp"

#include <algorithm>
#include <map>
#include <utility>

#include "linalg/products.hpp"
#include "tensor/htensor.hpp"

namespace htwave {
namespace {

/// With less work for each member of a team, sending the matrices takes as long as the products.
constexpr double least_shared_flops = 1.5e6;

/// The arguments of a team's job. The matrices of the second index follow, then those outside, then those of the first.
/// A row of the table has a part's state, its second matrix, its factor and the number of its first one's argument.
enum ActionArgument { action_header, part_table, action_array, action_matrices };

bool is_identity(View matrix) { return matrix.rows == 0; }

void add_matrix(double factor, View source, Matrix& target) {
  if (!is_identity(source)) return add(factor, source, target.view());
  for (Size i = 0; i < target.rows(); ++i) target(i, i) += factor;
}

}  // namespace

NodeAction NodeAction::upwards(const TreeOperator& op, int node, std::span<const Matrix> first,
                               std::span<const Matrix> second, Size second_rank) {
  return {op, node, {0, 1, 2}, first, second, second_rank};
}

NodeAction NodeAction::downwards(const TreeOperator& op, int node, int child, std::span<const Matrix> other,
                                 std::span<const Matrix> outside, Size outside_rank) {
  return {op, node, {1 - child, 2, child}, other, outside, outside_rank};
}

NodeAction NodeAction::of_leaf(std::span<const Matrix> states) {
  NodeAction action;
  for (const Matrix& state : states) action.parts_.push_back({{.first = state}});
  return action;
}

NodeAction::NodeAction(const TreeOperator& op, int node, std::array<int, 3> roles, std::span<const Matrix> first,
                       std::span<const Matrix> second, Size second_rank)
    : parts_(roles[2] == 2 ? op.states(node) : op.states(op.tree()[node].children.at(roles[2]))),
      second_(second.begin(), second.end()),
      second_rank_(second_rank) {
  std::vector<TreeOperator::Entry> entries = op.core(node);
  if (node == 0) entries.push_back({{}, 1});
  const Size size = std::ranges::max_element(first, {}, &Matrix::rows)->rows();
  std::map<std::pair<int, int>, std::pair<std::size_t, Matrix*>> known;  // each part's place, and its sum
  for (const auto& [state, value] : entries) {
    std::vector<Part>& parts = parts_[state.at(roles[2])];
    const Matrix& matrix = first[state.at(roles[0])];
    const auto [entry, is_new] = known.try_emplace({state.at(roles[2]), state.at(roles[1])}, parts.size(), nullptr);
    if (is_new) {
      parts.push_back({state.at(roles[1]), value, matrix});
      continue;
    }
    auto& [place, sum] = entry->second;
    if (sum == nullptr) {
      sum = &sums_.emplace_back(size, size);
      add_matrix(std::exchange(parts[place].factor, 1), std::exchange(parts[place].first, *sum), *sum);
    }
    add_matrix(value, matrix, *sum);
  }
}

Matrix NodeAction::rows_of(View x, Range slice) const {
  Matrix rows(x.reshaped(x.rows / second_rank_, second_rank_ * x.columns)
                  .column_range(slice.first * x.columns, slice.count * x.columns));
  rows.reshape(x.rows / second_rank_ * slice.count, x.columns);
  return rows;
}

void NodeAction::each_image(View x, const std::function<void(Size, const Matrix&)>& visit) const {
  each_image(x, {0, states()}, {0, second_rank_}, visit);
}

void NodeAction::each_image(View x, Range states, Range slice,
                            const std::function<void(Size, const Matrix&)>& visit) const {
  const Size first_rank = x.rows / second_rank_;
  const Size width = slice.count * x.columns;
  const View plain =
      second_rank_ == 1 ? x
                        : x.reshaped(first_rank, second_rank_ * x.columns).column_range(slice.first * x.columns, width);
  std::vector<int> uses(second_.size());
  for (const std::vector<Part>& parts : std::span(parts_).subspan(states.first, states.count)) {
    for (const Part& part : parts) ++uses[part.second];
  }
  std::vector<Matrix> halves(uses.size());
  Matrix image = Matrix::uninitialised(first_rank * slice.count, x.columns);
  const MutableView target = image.view().reshaped(first_rank, width);
  for (Size state = states.first; state < states.first + states.count; ++state) {
    double keep = 0;
    for (const Part& part : parts_[state]) {
      const View second = second_[part.second];
      Matrix& half = halves[part.second];
      if (!is_identity(second) && half.size() == 0)
        half = transform_second(x, second.row_range(slice.first, slice.count));
      const View source = is_identity(second) ? plain : View(half).reshaped(first_rank, width);
      if (!is_identity(part.first)) {
        multiply(part.first, source, target, part.factor, keep);
      } else {
        if (keep == 0) std::ranges::fill(image.values(), 0.0);
        add(part.factor, source, target);
      }
      keep = 1;
      if (--uses[part.second] == 0) half = {};
    }
    if (keep != 0) visit(state, image);
  }
}

Matrix NodeAction::run(const Job& job, View x, Range slice) const {
  if (job.outside.empty()) {
    const Matrix own = slice.count == second_rank_ ? Matrix() : rows_of(x, slice);
    Matrix projections(job.states.count * x.columns, x.columns);
    each_image(x, job.states, slice, [&](Size state, const Matrix& image) {
      multiply(transpose(own.size() > 0 ? own : x), image,
               projections.view().row_range((state - job.states.first) * x.columns, x.columns));
    });
    return projections;
  }
  Matrix sum(x.rows / second_rank_ * slice.count, is_identity(job.outside[0]) ? x.columns : job.outside[0].columns);
  each_image(x, job.states, slice, [&](Size state, const Matrix& image) {
    const View outside = job.outside[state - job.states.first];
    if (is_identity(outside)) return add(1, image, sum.view());
    multiply(image, outside, sum.view(), 1, 1);
  });
  return sum;
}

Matrix NodeAction::run(const Job& job, View x, const Team& team) const {
  const double most = std::min(work(x.rows, x.columns) / least_shared_flops, static_cast<double>(second_rank_));
  const int parts = static_cast<int>(std::clamp<double>(most, 1, team.size()));
  if (parts == 1) return run(job, x, Range{0, second_rank_});

  const Matrix header =
      row_matrix(Vector{static_cast<double>(job.states.count), static_cast<double>(job.outside.size()),
                        static_cast<double>(second_.size()), static_cast<double>(second_rank_)});
  std::vector<View> arguments{header, {}, x};
  arguments.insert(arguments.end(), second_.begin(), second_.end());
  arguments.insert(arguments.end(), job.outside.begin(), job.outside.end());
  std::map<const double*, std::size_t> places;
  Vector table;
  for (Size state = 0; state < job.states.count; ++state) {
    for (const auto& [second, factor, first] : parts_[job.states.first + state]) {
      const auto [entry, is_new] = places.try_emplace(first.data, arguments.size());
      if (is_new) arguments.push_back(first);
      table.insert(table.end(), {static_cast<double>(state), static_cast<double>(second), factor,
                                 static_cast<double>(entry->second)});
    }
  }
  arguments[part_table] = {table.data(), std::ssize(table) / 4, 4, 4};
  if (job.outside.empty()) return team.in_parts(part, arguments, parts, Team::Merge::sum);

  const Matrix slices = team.in_parts(part, arguments, parts, Team::Merge::stack);
  const Size first_rank = x.rows / second_rank_;
  const Size columns = slices.columns();
  Matrix result = Matrix::uninitialised(first_rank, second_rank_ * columns);
  for (int k = 0; k < parts; ++k) {
    const Size first = second_rank_ * k / parts;
    const Size count = second_rank_ * (k + 1) / parts - first;
    copy(slices.view().row_range(first_rank * first, first_rank * count).reshaped(first_rank, count * columns),
         result.view().column_range(first * columns, count * columns));
  }
  result.reshape(x.rows, columns);
  return result;
}

Matrix NodeAction::part(std::span<const View> arguments, int part, int parts) {
  const auto number = [&](Size k) { return static_cast<Size>(arguments[action_header](0, k)); };
  const std::span<const View> second = arguments.subspan(action_matrices, number(2));
  const std::span<const View> outside = arguments.subspan(action_matrices + second.size(), number(1));
  NodeAction whole;
  whole.parts_.resize(number(0));
  whole.second_.assign(second.begin(), second.end());
  whole.second_rank_ = number(3);
  const View table = arguments[part_table];
  for (Size row = 0; row < table.rows; ++row) {
    whole.parts_[static_cast<Size>(table(row, 0))].push_back(
        {static_cast<int>(table(row, 1)), table(row, 2), arguments[static_cast<Size>(table(row, 3))]});
  }
  const Size first = whole.second_rank_ * part / parts;
  return whole.run({{0, number(0)}, {outside.begin(), outside.end()}}, arguments[action_array],
                   Range{first, whole.second_rank_ * (part + 1) / parts - first});
}

Matrix NodeAction::apply(View x, std::span<const Matrix> outside, const Team& team, Size first_state) const {
  std::vector<Matrix> flipped;
  for (const Matrix& matrix : outside.subspan(first_state)) flipped.push_back(transposed(matrix));
  return run({{first_state, states() - first_state}, {flipped.begin(), flipped.end()}}, x, team);
}

Matrix NodeAction::image(View x, Size state, const Team& team) const { return run({{state, 1}, {View{}}}, x, team); }

StateMatrices NodeAction::matrices(View basis, Size identity, const Team& team) const {
  const Size first = identity == 0 ? 1 : 0;
  const Matrix all = run({{first, states() - first}}, basis, team);
  StateMatrices result(parts_.size());
  for (Size state = first; state < states(); ++state) {
    if (state != identity) result[state] = Matrix(all.view().row_range((state - first) * basis.columns, basis.columns));
  }
  return result;
}

Matrix NodeAction::written_out(Size state, Size rows) const {
  Matrix result(rows, rows);
  const Size first_rank = rows / second_rank_;
  const Matrix identity = Matrix::identity(std::max(first_rank, second_rank_));
  for (const auto& [second, factor, first] : parts_[state]) {
    const View outer = is_identity(first) ? identity.view() : first;
    const View inner =
        is_identity(second_[second]) ? identity.view().block(0, 0, second_rank_, second_rank_) : second_[second];
    for (Size s = 0; s < first_rank; ++s) {
      for (Size t = 0; t < first_rank; ++t)
        add(factor * outer(s, t), inner,
            result.view().block(s * second_rank_, t * second_rank_, second_rank_, second_rank_));
    }
  }
  return result;
}

Matrix NodeAction::diagonals(Size rows) const {
  const auto entry = [](View matrix, Size i) { return is_identity(matrix) ? 1 : matrix(i, i); };
  Matrix result(rows, states());
  for (Size state = 0; state < states(); ++state) {
    for (const auto& [second, factor, first] : parts_[state]) {
      for (Size s = 0; s < rows / second_rank_; ++s) {
        const double own = factor * entry(first, s);
        for (Size t = 0; t < second_rank_; ++t) result(s * second_rank_ + t, state) += own * entry(second_[second], t);
      }
    }
  }
  return result;
}

double NodeAction::work(Size rows, Size columns) const {
  Size length = states() * columns;
  for (const View second : second_) length += second.rows;
  for (const std::vector<Part>& parts : parts_) {
    for (const Part& part : parts) length += part.first.rows + 1;
  }
  return 2 * static_cast<double>(rows * columns) * static_cast<double>(length);
}

}  // namespace htwave

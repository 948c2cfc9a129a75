#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "htwave/problem/problem.hpp"
#include "linalg/matrix.hpp"

namespace htwave {

/// A stored function, held whole by one process for evaluation. Coordinates count from 0.
///
/// Every intermediate value carries its own exponent, so nothing overflows or underflows in any dimension.
class Evaluator {
 public:
  /// @pre `function` has consistent shapes, as open_stored_function ensures
  explicit Evaluator(const StoredFunction& function);

  [[nodiscard]] int dim() const { return static_cast<int>(leaves_.size()); }
  /// The ends of the box in one coordinate.
  [[nodiscard]] std::array<double, 2> side(int coordinate) const;

  /// The value at each row of `points`. Cost: 2 d r^3 flops a point, in matrix products.
  /// @pre the points lie in the box
  [[nodiscard]] std::vector<Scaled> values(View points) const;
  /// For each row of `points` the value, then the dim() partial derivatives, at twice the cost of values().
  [[nodiscard]] std::vector<Scaled> values_and_gradients(View points) const;

  /// The function of the `kept` coordinates, in this order, with the others as in `point`.
  /// @pre `kept` is not empty and has no repeats
  [[nodiscard]] Evaluator slice(std::span<const int> kept, std::span<const double> point) const;
  /// The integral over all coordinates but the `kept` ones. Over the last `parameters` it is the mean, in the
  /// distributions of the stored function. @pre this is no slice or marginal, unless there are no parameters
  [[nodiscard]] Evaluator marginal(std::span<const int> kept, int parameters = 0) const;

 private:
  struct Node {
    std::array<int, 2> children{-1, -1};
    int coordinate = -1;  ///< leaves only
    Vector breaks{};      ///< leaves only
    Matrix array{};       ///< a column for each of the node's functions, with entries of magnitude below 1

    [[nodiscard]] bool is_leaf() const { return coordinate >= 0; }
  };
  /// A row of numbers for each point, which is to be multiplied by 2^exponent.
  struct Rows {
    Matrix numbers{};
    std::vector<std::int64_t> exponents{};
  };

  Evaluator() = default;
  int append(Node node);
  [[nodiscard]] std::vector<Scaled> evaluate(View points, bool gradients) const;
  [[nodiscard]] std::vector<Rows> sweep_up(View points) const;
  void sweep_down(View points, const std::vector<Rows>& values, std::span<Scaled> results) const;
  [[nodiscard]] Evaluator reduce(std::span<const int> kept, std::span<const double> point, int parameters = 0) const;

  std::vector<Node> nodes_;  ///< children come before their parent
  std::vector<int> leaves_;  ///< the node of each coordinate
  Scaled factor_ = 1;
  std::vector<Distribution> distributions_;
};

}  // namespace htwave

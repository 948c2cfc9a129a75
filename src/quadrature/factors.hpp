// The functions of one coordinate that integrands are made of, and the points at which they are sampled.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <stdexcept>
#include <tuple>
#include <vector>

#include "formula/expression.hpp"
#include "htwave/problem/problem.hpp"
#include "linalg/matrix.hpp"
#include "quadrature/probability.hpp"

namespace htwave::quadrature {

/// Thrown with the reason why an integral is beyond this layer.
struct NotCheckable : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// The coarse rule has fewer points, and leaves out the cells on which a formula is not resolved. So the difference of
/// the two estimates the error of the fine one.
enum class Rule { fine, coarse };

/// The points of a rule on one side of the box, and then the side's two ends.
struct Points {
  Vector x;
  Vector weights;  ///< 1 at the ends; those of a parameter add up to 1
  /// Each point as the start of its cell plus an offset, which keeps its place in a cell that is a few doubles wide.
  Vector starts;
  Vector offsets;

  [[nodiscard]] Size size() const { return std::ssize(x); }
};

/// Numbers the functions, and cuts each side into cells on which they are smooth.
class Factors {
 public:
  /// `sides` has those of the parameters after the first `dim`. `distributions` are those of a valid problem.
  Factors(std::vector<Side> sides, int dim, std::span<const Distribution> distributions = {});

  [[nodiscard]] int dim() const { return dim_; }
  [[nodiscard]] const std::vector<Side>& sides() const { return sides_; }
  /// About the largest density of a coordinate, relative to a uniform one.
  [[nodiscard]] double peak(int coordinate) const {
    return probabilities_[coordinate] ? probabilities_[coordinate]->peak() : 1;
  }

  /// The number of a formula in its first variable. Equal formulas get the same.
  int add(const Expression& formula);
  int add(std::function<double(double)> function);
  /// Adds the formula, and halves the cells of the coordinate until it is close to a polynomial on each. Interval
  /// arithmetic decides that, so that no narrow feature falls between the points; it has no part in any integral.
  int add_and_resolve(const Expression& formula, int coordinate);
  void cut(int coordinate, std::span<const double> breaks);

  /// A value that is not finite counts as 0: it is at a pole, or where another factor vanishes.
  [[nodiscard]] Vector values(int number, const Vector& x) const;
  /// On the cells of the coordinate, cut further at the breaks of two piecewise polynomials.
  [[nodiscard]] Points points(int coordinate, Rule rule, const Vector& first, const Vector& second) const;

 private:
  struct Cuts {
    std::set<double> breaks;
    std::set<std::array<double, 2>> unresolved;
  };
  static Cuts resolve(const Expression& formula, const Side& side);

  std::vector<Side> sides_;
  int dim_;
  std::vector<std::optional<Probability>> probabilities_;  // by coordinate, unless it is uniform
  std::vector<std::function<double(double)>> functions_;
  std::map<Expression, int> numbers_;
  std::map<std::tuple<int, double, double>, Cuts> known_cuts_;  // by the formula and the side
  std::set<std::array<int, 2>> resolved_;                       // formula and coordinate
  std::vector<Cuts> cuts_;
};

}  // namespace htwave::quadrature

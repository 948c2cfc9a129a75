#pragma once

#include <memory>
#include <optional>

#include "function/data_space.hpp"
#include "operator/form.hpp"
#include "operator/leaf_operator.hpp"
#include "space/line.hpp"

namespace htwave {

/// A form with fitted coefficients, moved to the unit cube and divided by 2^exponent() and by the box's volume.
/// Members that take a node are for a leaf, on its owner.
class Operator {
 public:
  /// Resolves the coefficients to the relative `accuracy`. Collective. `tree` must outlive the operator.
  /// The exponent is chosen to make the coefficients moderate, unless it is given.
  Operator(const Tree& tree, Form form, double accuracy, std::optional<std::int64_t> exponent = {});

  [[nodiscard]] const Tree& tree() const { return *data_space_.tree; }
  [[nodiscard]] Span span(int coordinate) const { return data_space_.spans[coordinate]; }
  [[nodiscard]] std::int64_t exponent() const { return exponent_; }
  [[nodiscard]] Scaled volume() const;
  /// Of the coefficients' errors and ranges.
  [[nodiscard]] Rigour rigour() const { return rigour_; }

  [[nodiscard]] const TreeOperator& cores() const { return *cores_; }
  /// The states of a leaf, as the cores number them.
  [[nodiscard]] const std::vector<LeafOperator>& states(int node) const { return leaves_[node]->states; }
  /// For each of these, bounds on the operator in the other coordinates that it is multiplied with. A derivative
  /// counts in the energy of the reference, and a function without one in L2.
  [[nodiscard]] const std::vector<SizeByDerivatives>& partners(int node) const { return partners_[node]; }

  /// The reference B is the Kronecker sum of the lines. Coordinates with equal data have one object.
  [[nodiscard]] const Line& line(int node) const { return leaves_[node]->line; }
  /// A lower bound of the spectrum of B.
  [[nodiscard]] double floor() const { return floor_; }
  /// The operator lies between these multiples of B.
  [[nodiscard]] Spectrum equivalence() const { return equivalence_; }
  [[nodiscard]] bool is_reference() const { return cores_->is_kronecker_sum(); }
  /// For test functions with the energy 1 in B.
  [[nodiscard]] const DataSpace& data_space() const { return data_space_; }

 private:
  struct Leaf {
    Line line;
    std::vector<LeafOperator> states;
  };
  void resolve_leaves(const Form& form, double accuracy, std::optional<std::int64_t> exponent);
  void bound_partners();

  DataSpace data_space_;
  std::int64_t exponent_ = 0;
  Rigour rigour_ = Rigour::enclosed;
  std::vector<std::shared_ptr<const Leaf>> leaves_;
  std::optional<TreeOperator> cores_;
  std::vector<std::vector<SizeByDerivatives>> partners_;
  double floor_ = 0;
  Spectrum equivalence_;
};

}  // namespace htwave

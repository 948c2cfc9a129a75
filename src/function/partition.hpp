#pragma once

#include <deque>

#include "function/box_fitter.hpp"

namespace htwave {

/// Two aims for a relative error. Smooth data reach the fine one cheaply; for jumps even the coarse one is dear.
struct Aims {
  double fine = 0;
  double coarse = 0;
};

/// Adds up the errors of disjoint boxes.
class ErrorTotal {
 public:
  /// `unit` is about the largest error, so that no power leaves the range of a double.
  explicit ErrorTotal(double unit) : unit_(unit > 0 ? unit : 1) {}
  void add(const BoxError& error);
  [[nodiscard]] double value() const;

 private:
  double unit_;
  double plain_ = 0;
  double oscillation_ = 0;
};

/// Halves the unit cube, box by box, until a function's fits on the boxes meet an aim or a limit on the work.
class Partition {
 public:
  struct Node {
    BoxSurvey survey;
    int first_child = -1;    ///< the second follows it
    std::uint8_t depth = 0;  ///< the volume is 2^-depth
  };

  Partition(BoxFitter& fitter, const DataSpace& space, Aims aims);

  /// The root is node 0, and parents come before their children.
  [[nodiscard]] const std::deque<Node>& nodes() const { return nodes_; }
  /// About the norm of the function as a functional; errors are relative to this.
  [[nodiscard]] double size() const { return size_; }
  [[nodiscard]] double error() const { return error_; }
  [[nodiscard]] double largest_value() const { return largest_value_; }
  /// A plain error that would hardly matter if every box had it.
  [[nodiscard]] double negligible() const { return negligible_; }
  /// The volume of the boxes whose errors are estimates, for want of a bound.
  [[nodiscard]] double unbounded_volume() const { return unbounded_volume_; }

 private:
  [[nodiscard]] double priority(const BoxSurvey& survey) const;
  void take_stock();
  void refine(int node, const CellBox& box, double threshold, bool is_new);

  BoxFitter* fitter_;
  const DataSpace* space_;
  Aims aims_;
  std::deque<Node> nodes_;
  double work_ = 0;
  double work_limit_ = 0;
  double weight_ = 1;  // of an oscillation against a plain error
  double size_ = 0;
  double error_ = 0;
  double largest_value_ = 0;
  double negligible_ = 0;
  double worst_ = 0;  // the highest priority of a box that can be halved
  double unbounded_volume_ = 0;
  bool seeks_bounds_ = true;
};

}  // namespace htwave

// What stands for the earlier parameters while a link of the chain is found: samples of the field and of the load.
#pragma once

#include "field/space_equation.hpp"

namespace htwave {

/// The logarithm of the field at some points.
struct FieldShapes {
  Matrix rows;     ///< one for each parameter, and last the offset
  Vector weights;  ///< of the points in an integral

  static FieldShapes of(const LogField& field, const PointSpace& space);
  [[nodiscard]] Vector shape(Size parameter) const { return {rows.row(parameter).begin(), rows.row(parameter).end()}; }
};

/// No member but the constructor communicates.
class FieldSamples {
 public:
  /// What is below `accuracy` of the load is left out of the samples.
  FieldSamples(const Operator& op, const SpaceData& data, const PointSpace& space, double accuracy);

  [[nodiscard]] Size parameters() const { return std::ssize(chain_); }
  /// At the points, the field of the parameters before this one, which may be the number of all.
  [[nodiscard]] Vector factors(const FieldShapes& shapes, Size parameter, Size sample) const;
  /// From the functions of the load's whole chain to those from this parameter on. The squares of the load are kept in
  /// the mean over the samples.
  [[nodiscard]] Matrix mixing(Size parameter, Size sample) const;
  /// That of the lifting in a sample.
  [[nodiscard]] static double lifting_weight(Size sample);
  /// For a sample of all parameters. `ones` is 1 at all points, and must outlive the system.
  [[nodiscard]] SpaceSystem system(const FieldShapes& shapes, const PointMatrices& ones, Size sample,
                                   double accuracy) const;

  [[nodiscard]] const ParameterChain& load_chain() const { return chain_; }
  /// The combinations of the load's functions of one parameter, scaled by their shares in it.
  [[nodiscard]] Cellwise load_leaf(Size parameter) const { return mixed(chain_[parameter].leaf, mixings_[parameter]); }

 private:
  [[nodiscard]] Message principal_loads(const Matrix& in_space, double accuracy) const;

  const LogField* field_;
  ParameterChain chain_;
  std::vector<Matrix> rows_;  // for each parameter, a few maps from the whole chain's functions to those from there on
  std::vector<Matrix> mixings_;
};

}  // namespace htwave

// What stands for the earlier parameters while a link of the chain is found: samples of the field and of the load.
#pragma once

#include "field/point_space.hpp"

namespace htwave {

/// The field and the load in a space. No member but the constructor communicates.
class FieldSamples {
 public:
  /// What is below `accuracy` of the load is left out of the samples.
  FieldSamples(const Operator& op, const Load& load, const PointSpace& space, double accuracy);

  /// At the points, the field of the parameters before this one, which may be the number of all.
  [[nodiscard]] Vector factors(Size parameter, Size sample) const;
  /// The load's values for the eigenfunctions, with a column for each function of its chain from this parameter on.
  /// Their squares are the load's in the mean over the samples.
  [[nodiscard]] Matrix load(Size parameter, Size sample) const;
  /// That of the lifting in a sample.
  [[nodiscard]] static double lifting_weight(Size sample);

  [[nodiscard]] const ParameterChain& load_chain() const { return chain_; }
  /// The combinations of the load's functions of one parameter, scaled by their shares in it.
  [[nodiscard]] Cellwise load_leaf(Size parameter) const { return mixed(chain_[parameter].leaf, mixings_[parameter]); }
  /// At the points.
  [[nodiscard]] Vector shape(Size parameter) const;
  /// Empty without a lifting.
  [[nodiscard]] const PointFlux& lifting_gradient() const { return lifting_gradient_; }
  /// Its image under the terms of order zero.
  [[nodiscard]] const Matrix& lifting_image() const { return lifting_image_; }

 private:
  void enter_lifting(const Operator& op, const Load& load, const PointSpace& space);
  [[nodiscard]] Message principal_loads(const Vector& energies, double accuracy) const;

  const LogField* field_;
  Matrix shapes_;  // a row for each parameter, and last the offset
  Matrix loads_;   // for the functions of the whole chain
  ParameterChain chain_;
  std::vector<Matrix> rows_;  // for each parameter, a few maps from those functions to the ones from there on
  std::vector<Matrix> mixings_;
  PointFlux lifting_gradient_;
  Matrix lifting_image_;
};

}  // namespace htwave

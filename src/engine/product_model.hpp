// A coarse model of the operator, by finite volumes, on which products of one function for each coordinate relax in
// their mean field. It finds wells and weighs couplings, and no bound rests on it. Only the constructor communicates.
#pragma once

#include "operator/operator.hpp"

namespace htwave {

class ProductModel {
 public:
  /// What a coordinate feels of the operator while the others are fixed. There is an entry for each cell.
  struct Field {
    Vector potential;
    Vector stiffness;
    Size bottom = 0;  ///< the cell of the minimum that the factor lies around

    /// With the potential raised wherever it would fall on the way out from the bottom, and zero there.
    [[nodiscard]] Vector rim(bool is_periodic) const;
  };
  struct Product {
    std::vector<Vector> factors;  ///< by coordinate, with the norm 1
    std::vector<Field> fields{};  ///< by coordinate
    Vector kinetic_energies{};    ///< by coordinate
    double energy = 0;            ///< its Rayleigh quotient
  };

  /// `grids` are by leaf, on its owner, and are divided further. `op` must outlive the model. Collective.
  ProductModel(const Operator& op, const std::vector<Grid>& grids);

  [[nodiscard]] const Operator& op() const { return *op_; }
  [[nodiscard]] const Grid& grid(int coordinate) const { return axes_[coordinate].grid; }
  [[nodiscard]] const Ends& ends(int coordinate) const { return axes_[coordinate].ends; }
  /// About the flops of relaxing each factor once.
  [[nodiscard]] double sweep_work() const;

  /// The product on the one cell that lies at these shares of the sides.
  [[nodiscard]] Product at(const Vector& shares) const;
  [[nodiscard]] Size cell_at(int coordinate, double share) const;
  /// Relaxes at least `sweeps` times. With `stays`, no factor crosses a barrier of its field.
  void relax(Product& product, bool stays, int sweeps = 2) const;
  [[nodiscard]] double overlap(const Product& a, const Product& b) const;
  /// The root of the mean square of a state's terms without derivatives.
  [[nodiscard]] double spread(const Product& product, int coordinate, Size state) const;

 private:
  /// The tables have a row for each state, with the means of its coefficients on the cells.
  struct Axis {
    Grid grid{};
    Vector widths{};
    Ends ends{};
    Matrix potentials{};
    Matrix stiffnesses{};  ///< of the first states; the others have none
  };

  [[nodiscard]] static Vector squared_slopes(const Axis& axis, const Vector& factor);
  [[nodiscard]] static Vector state_means(const Axis& axis, const Vector& factor);
  void relax_factor(Product& product, int coordinate, const Vector& partners, bool stays) const;
  void join(int node, std::vector<Vector>& means) const;

  const Operator* op_;
  std::vector<Axis> axes_;
};

}  // namespace htwave

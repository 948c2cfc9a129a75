#pragma once

#include <array>
#include <concepts>
#include <cstdint>
#include <functional>
#include <limits>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "htwave/core/scaled.hpp"
#include "htwave/problem/distribution.hpp"

namespace htwave {

/// One function per coordinate, from a callable f(x) or f(x, i). Coordinates count from 0 in the library.
class Field {
 public:
  Field() = default;
  template <std::invocable<double> F>
  Field(F same) : value_([same = std::move(same)](double x, int) { return same(x); }) {}
  template <std::invocable<double, int> F>
  Field(F each) : value_(std::move(each)), uniform_(false) {}

  /// With `uniform`, the callable must not depend on i.
  Field(std::function<double(double, int)> each, bool uniform) : value_(std::move(each)), uniform_(uniform) {}

  explicit operator bool() const { return static_cast<bool>(value_); }
  double operator()(double x, int i) const { return value_(x, i); }
  /// Whether all coordinates share one function.
  [[nodiscard]] bool uniform() const { return uniform_; }
  /// As std::function::target, for a callable f(x, i).
  template <class F>
  [[nodiscard]] const F* target() const {
    return value_.template target<F>();
  }

 private:
  std::function<double(double, int)> value_;
  bool uniform_ = true;
};

/// The product of all the factors that are set.
struct Term {
  /// value(x_coordinate)
  struct Factor {
    int coordinate = 0;
    std::function<double(double)> value{};
  };
  /// The sum over i of summand(x_i) times the product of others(x_j) over j != i; `others` defaults to 1.
  struct Sum {
    Field summand{};
    Field others{};
  };
  /// (offset + sum over i of summand(x_i))^-power, with a positive base and power.
  struct InversePower {
    double offset = 1;
    Field summand{};
    double power = 1;
  };

  /// The sum over i < j of first(x_i) second(x_j).
  struct Pairs {
    Field first{};
    Field second{};
  };

  Scaled coefficient = 1;
  Field product{};  ///< the product over i of product(x_i)
  std::vector<Factor> factors{};
  std::vector<Sum> sums{};  ///< at most 3
  std::optional<InversePower> inverse_power{};
  /// Any function of the whole point for dim <= 3, or else of `coordinates`. It excludes the other factors but the
  /// coefficient.
  std::function<double(std::span<const double>)> general{};
  std::vector<int> coordinates{};  ///< up to 3, increasing, which `general` gets in place of the whole point
  std::optional<Pairs> pairs{};
};

/// One node of a function in the layout of a result file's /solution group; all arrays are row-major.
struct StoredNode {
  std::array<std::int64_t, 3> shape{};  ///< of `values`
  std::vector<double> values{};         ///< `transfer` of an inner node, `legendre` of a leaf
  std::vector<double> breaks{};         ///< leaves only
};

/// A hierarchical Tucker function whose nodes are read on demand, each by the process that needs it.
struct StoredFunction {
  std::vector<std::array<int, 2>> children{};  ///< node 0 is the root; a leaf's row is (-1, coordinate)
  std::function<StoredNode(int node)> read{};
  Scaled factor = 1;
  /// Of its last coordinates, which are random parameters: one each, or none if all are uniform on [-1, 1].
  std::vector<Distribution> distributions{};
};

/// A function on the box: the sum of the terms and of the stored function.
struct Source {
  std::vector<Term> terms{};
  std::optional<StoredFunction> stored{};
};

/// A part of a coefficient, with what is known of its range. A part that is known not to be negative never stands in
/// the way of proving that the operator is positive definite.
struct Summand {
  std::vector<Term> terms{};
  double least = -std::numeric_limits<double>::infinity();
  double most = std::numeric_limits<double>::infinity();
  bool is_convex = false;  ///< known to be so on the box, which helps to prove the lowest eigenvalue
};

/// A term of the logarithm of a conductivity: a function in space, times a function of one parameter.
struct ExponentTerm {
  std::vector<Term> shape{};
  int parameter = -1;  ///< from 0; the term with -1 has no factor
  std::function<double(double)> factor{};
};

/// charge / |x - centre| in three coordinates, which need Dirichlet faces. A negative charge attracts.
struct CoulombTerm {
  double charge = 0;
  std::array<int, 3> coordinates{0, 1, 2};  ///< increasing
  std::array<double, 3> centre{};
};

struct Face {
  int coordinate = 0;
  int end = 0;  ///< 0 for the lower face, 1 for the upper
};

/// An outward flux that varies over faces. It adds to the constant one of their sides.
struct FaceFlux {
  static constexpr int all = -1;

  std::vector<Term> terms{};
  int coordinate = all;  ///< the Neumann and Robin faces of this coordinate
  int end = all;         ///< 0 for the lower face, 1 for the upper

  [[nodiscard]] bool is_on(Face face) const {
    return (coordinate == all || coordinate == face.coordinate) && (end == all || end == face.end);
  }
};

enum class Boundary { dirichlet, neumann, robin, periodic };

/// One side length of the box, with the conditions on its lower and upper face.
struct Side {
  double lower = 0;
  double upper = 1;
  std::array<Boundary, 2> boundary{Boundary::dirichlet, Boundary::dirichlet};
  std::array<double, 2> flux{};   ///< outward; must be zero on a Dirichlet or periodic face
  std::array<double, 2> robin{};  ///< h >= 0 in flux + h u = g, on a Robin face
};

struct MatrixEntry {
  int row = 0;
  int column = 0;
  double value = 0;
};

/// A field of vectors: the sum of some terms for each coordinate in space, or nothing at all.
using VectorField = std::vector<std::vector<Term>>;

/// What makes a problem one in time. Terms name t as the coordinate after the parameters.
struct Evolution {
  Source initial{};             ///< u at t = 0; it need not meet the boundary conditions
  double until = 0;             ///< the end time
  std::vector<double> times{};  ///< increasing earlier ones, at which u is stored as well
};

/// m u_t - sum_ij d_i(k a_ij w_i w_j d_j u) + b . grad u + div(v u) + (reaction + sum_i V_i + U) u = f on a box.
/// The same on every process.
struct Problem {
  int dim = 0;
  Source rhs{};
  std::vector<MatrixEntry> diffusion{};  ///< all nonzero a_ij, both triangles; empty for the identity
  double reaction = 0;
  Field potential{};                    ///< V_i; 0 if unset
  Field weight{};                       ///< w_i > 0; 1 if unset
  std::vector<Side> sides{};            ///< none for the unit cube with u = 0, one for all coordinates, or one each
  std::vector<Summand> interaction{};   ///< U
  std::vector<Summand> conductivity{};  ///< k > 0; 1 if there are none
  std::vector<Term> dirichlet{};        ///< a continuous function on the box, which u equals on the Dirichlet faces
  std::vector<FaceFlux> fluxes{};
  /// Independent random variables. Terms name them as the coordinates from `dim` on; products and sums over i
  /// leave them out.
  int parameters = 0;
  std::vector<CoulombTerm> coulomb{};  ///< they add to U
  /// m > 0, for an evolution or the eigenvalues of A u = lambda m u; 1 if there are none. It may vanish at a Neumann
  /// face, and does not depend on t.
  std::vector<Summand> capacity{};
  VectorField convection{};  ///< b
  VectorField drift{};       ///< v; Neumann and Robin faces then prescribe the total flux
  /// A positive product in space, with which the error is measured if there is a b or a v. It is chosen if it is empty.
  std::vector<Term> norm_weight{};
  std::optional<Evolution> evolution{};
  /// k is the exponential of their sum. Their parameters increase. If `conductivity` is set too, both must be the same
  /// function, and the solver takes the form that suits its settings.
  std::vector<ExponentTerm> exponent{};
  /// Of the parameters: none for uniform ones on [-1, 1], one for all, or one each.
  std::vector<Distribution> distributions{};
  /// On the Robin faces that each names, the condition is flux + h (u - ambient) = g.
  std::vector<FaceFlux> ambient{};
};

}  // namespace htwave

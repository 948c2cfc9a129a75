// Compares a function with the Dirichlet data at points on the faces.
#pragma once

#include "quadrature/integrand.hpp"
#include "quadrature/tree_function.hpp"

namespace htwave::quadrature {

/// Root mean squares over the points, with the norm's weight if there is one.
struct FaceSamples {
  Scaled mismatch;  ///< of v and the data on Dirichlet faces, and of v on opposite periodic faces
  Scaled data;      ///< of the magnitudes of the data's terms, there and inside the box
};

/// At random points, the same in each run, for the function with this number at the root. Nothing if the problem has
/// neither kind of face.
[[nodiscard]] std::optional<FaceSamples> sample_faces(const Problem& problem, const Branches& tree,
                                                      const TreeFunction& v, int column);

}  // namespace htwave::quadrature

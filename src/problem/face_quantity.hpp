#pragma once

#include <cstdint>
#include <span>

#include "htwave/problem/problem.hpp"

namespace htwave {

/// The integral of (K grad u - v u).n over a face, or the mean of u on it.
struct FaceQuantity {
  enum class Kind : std::uint8_t { flux, mean };

  Kind kind = Kind::flux;
  Face face{};

  [[nodiscard]] const char* option() const { return kind == Kind::flux ? "--flux" : "--face-mean"; }
};

/// Refuses a face that does not exist, and a flux that the energy norm does not bound. `sides` has one entry for each
/// coordinate.
void validate(const FaceQuantity& quantity, std::span<const Side> sides);

/// Moves the ambient values, times h, into the fluxes of the Robin faces. @pre the sides and the terms are valid
void fold_ambient(Problem& problem);

}  // namespace htwave

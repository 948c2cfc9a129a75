// The box and its faces, from the texts of --box, --boundary, --robin and --neumann.
#pragma once

#include "specification/specification.hpp"

namespace htwave {

/// An item of --boundary in lower case, with a letter for each face if it is the name of one condition.
[[nodiscard]] std::string face_letters(std::string_view text);

/// One for each coordinate, without fluxes.
[[nodiscard]] std::vector<Side> make_sides(const Specification& specification, const Scope& scope);

/// Gives the constant fluxes of --neumann to the problem's sides, and those that vary to its `fluxes`.
void set_fluxes(Problem& problem, std::string_view text, Scope scope);

/// Of --ambient, on the R faces.
void set_ambient(Problem& problem, std::string_view text, const Scope& scope);

}  // namespace htwave

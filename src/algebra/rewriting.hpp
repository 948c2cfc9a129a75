// New syntax trees from parsed ones. They refer to the same text.
#pragma once

#include <string_view>
#include <vector>

#include "algebra/syntax.hpp"

namespace htwave {

[[nodiscard]] Syntax joined_by(std::string_view joint, Syntax node);

/// A node of another kind or with other operands, in the place of `original`.
[[nodiscard]] Syntax in_place_of(const Syntax& original, Syntax::Kind kind, std::vector<Syntax> operands,
                                 std::string_view function = {});

/// The operand of prod() or sum() for one coordinate.
[[nodiscard]] Syntax in_coordinate(const Syntax& node, int i);

/// That operand for all coordinates at once: x and i stay, and count as functions of the coordinate `stand_in`.
[[nodiscard]] Syntax in_any_coordinate(const Syntax& node, int stand_in);

/// prod(E) as a plain product, and sum(E) or sum(E, F) as a plain sum. The last has dim^2 parts.
[[nodiscard]] Syntax written_out(const Syntax& node, int dim);

}  // namespace htwave

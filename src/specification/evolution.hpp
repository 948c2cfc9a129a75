// The time, from the texts of --until and --times.
#pragma once

#include "specification/specification.hpp"

namespace htwave {

/// With valid times, and without the initial value. Nothing if there is no --until.
[[nodiscard]] std::optional<Evolution> make_evolution(const Specification& specification, Definitions& definitions);

/// Whether the text names the time, in a scope that has it.
[[nodiscard]] bool names_time(std::string_view text, const Scope& scope);

}  // namespace htwave

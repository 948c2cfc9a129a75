// Quantities as the report and `htwave info` show them.
#pragma once

#include <string>
#include <vector>

#include "io/findings.hpp"

namespace htwave {

[[nodiscard]] std::string quantity_name(const Quantity& quantity);
/// The lines for its Sobol indices, if it has any. `when` ends their title.
[[nodiscard]] std::vector<std::string> index_table(const Quantity& quantity, const std::string& when = "");

}  // namespace htwave

#include "options/quantity_text.hpp"

#include <fmt/format.h>

#include "options/table_lines.hpp"
#include "text/number_text.hpp"

namespace htwave {
namespace {

constexpr int index_digits = 6;

}  // namespace

std::string quantity_name(const Quantity& quantity) {
  return quantity.is_on_face() ? quantity.expression : fmt::format("integral of ({}) u", quantity.expression);
}

std::vector<std::string> index_table(const Quantity& quantity, const std::string& when) {
  if (!quantity.sobol) return {};
  const auto& [first, total] = *quantity.sobol;
  std::vector<TableRow> rows{{"parameter", "first order", "total"}};
  for (std::size_t j = 0; j < first.size(); ++j)
    rows.push_back({fmt::format("p{}", j + 1), to_text(first[j], index_digits), to_text(total[j], index_digits)});
  std::vector<std::string> lines{"  its Sobol indices" + when};
  add_table(rows, false, lines);
  return lines;
}

}  // namespace htwave

#include "function/span.hpp"

#include <algorithm>
#include <limits>

namespace htwave {

double Span::at(const Cell& cell, double t) const {
  const std::int64_t cells_to_the_right = (std::int64_t{1} << cell.level) - cell.position;
  const double from_lower = (static_cast<double>(cell.position) + t) * cell.width();
  return from_lower <= 0.5 ? lower + length() * from_lower
                           : upper - length() * ((static_cast<double>(cells_to_the_right) - t) * cell.width());
}

int Span::finest_level() const {
  const double spacing = std::numeric_limits<double>::epsilon() * std::max(std::abs(lower), std::abs(upper));
  return length() > 4 * spacing ? std::ilogb(length() / spacing) - 2 : -1;
}

bool Span::can_halve(const Cell& cell) const {
  constexpr std::int64_t exact_in_double = std::int64_t{1} << 51;
  const std::int64_t cells_to_an_end = std::min(cell.position, (std::int64_t{1} << cell.level) - cell.position);
  return cell.level < deepest_level && cells_to_an_end < exact_in_double &&
         length() * cell.width() > 2 * std::numeric_limits<double>::epsilon() * std::abs(at(cell, 0.5));
}

}  // namespace htwave

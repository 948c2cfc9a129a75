#include "text/decimal_marks.hpp"

#include "core/fail.hpp"
#include "text/text.hpp"

namespace htwave {

void DecimalMarks::note(std::string_view cell, std::int64_t line) {
  for (Mark* mark : {&points_, &commas_}) {
    if (mark->surely_decimal || cell.find(mark->sign) == npos) continue;
    if (mark->line == 0) *mark = {mark->sign, line, cell};
    mark->surely_decimal = !may_group_thousands(cell);
  }
}

void DecimalMarks::check(char separator, std::string_view origin) const {
  if (points_.line != 0 && commas_.line != 0) {
    refuse(
        "{}, line {}: {} has a comma, but {} in line {} has a point; use one decimal mark and do not group thousands",
        origin, commas_.line, quote(commas_.cell), quote(points_.cell), points_.line);
  }
  // Where semicolons separate, the comma is the usual decimal mark; elsewhere the point is.
  const Mark& unusual = separator == ';' ? points_ : commas_;
  if (unusual.line != 0 && !unusual.surely_decimal) {
    refuse(
        "{}, line {}: {} may be a decimal fraction or have grouped thousands; add a zero to the fraction, or remove "
        "the grouping",
        origin, unusual.line, quote(unusual.cell));
  }
}

}  // namespace htwave

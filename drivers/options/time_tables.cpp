#include "options/time_tables.hpp"

#include <fmt/format.h>

#include "options/quantity_text.hpp"
#include "options/table_lines.hpp"
#include "text/number_text.hpp"

namespace htwave {
namespace {

constexpr int time_error_digits = 3;
constexpr int time_value_digits = 13;

std::string time_text(double time) { return fmt::format("{:.12g}", time); }

void add_ends(TableRow& row, const Interval& interval) {
  row.push_back(to_text(interval.lower, time_value_digits, Rounding::down));
  row.push_back(to_text(interval.upper, time_value_digits, Rounding::up));
}

void add_errors(const std::vector<TimeRecord>& times, std::vector<std::string>& lines) {
  std::vector<TableRow> rows{{"t", "error bound", "estimate", "rank", "integral of the result"}};
  for (const TimeRecord& record : times) {
    rows.push_back({time_text(record.time), to_text(record.error_upper, time_error_digits, Rounding::up),
                    to_text(record.error_estimate, time_error_digits), std::to_string(record.max_rank),
                    to_text(record.integral, time_value_digits)});
  }
  add_table(rows, false, lines);
}

void add_quantity(const std::vector<TimeRecord>& times, std::size_t index, std::vector<std::string>& lines) {
  const Quantity& last = times.back().quantities[index];
  lines.push_back(quantity_name(last));
  std::vector<TableRow> rows{{"t", "at least", "at most"}};
  if (last.deviation) rows[0].insert(rows[0].end(), {"deviation at least", "deviation at most"});
  for (const TimeRecord& record : times) {
    const Quantity& quantity = record.quantities[index];
    TableRow& row = rows.emplace_back(TableRow{time_text(record.time)});
    add_ends(row, quantity.interval);
    if (last.deviation && quantity.deviation) add_ends(row, *quantity.deviation);
  }
  add_table(rows, false, lines);
  for (const TimeRecord& record : times) {
    for (std::string& text : index_table(record.quantities[index], " at t = " + time_text(record.time)))
      lines.push_back(std::move(text));
  }
}

}  // namespace

std::vector<std::string> time_tables(const std::vector<TimeRecord>& times) {
  std::vector<std::string> lines;
  if (!times.empty()) add_errors(times, lines);
  if (times.size() < 2) return lines;
  for (std::size_t index = 0; index < times.back().quantities.size(); ++index) add_quantity(times, index, lines);
  return lines;
}

}  // namespace htwave

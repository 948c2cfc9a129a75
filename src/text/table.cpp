#include "text/table.hpp"

#include <algorithm>
#include <string>

#include "core/fail.hpp"
#include "core/watch.hpp"
#include "text/decimal_marks.hpp"
#include "text/table_layout.hpp"

namespace htwave {
namespace {

constexpr std::size_t max_table_bytes = std::size_t{4} << 30;

/// Reads the rows of numbers, and checks that all of them have the same layout and decimal mark.
class TableReader {
 public:
  TableReader(const Layout& layout, std::size_t columns, std::string_view origin)
      : layout_(layout),
        origin_(origin),
        table_{.columns = columns, .warnings = layout.warnings, .may_start_with_labels = layout.may_start_with_labels} {
  }

  void read(const TextLine& line) {
    line_ = line.number;
    split_cells(line.text, layout_.separator, cells_);
    if (cells_.empty()) return;
    check_width(line.text);
    if (layout_.counts_rows) check_row_number();
    for (const std::size_t place : layout_.places) table_.values.push_back(number_in(place));
    for (const std::size_t place : layout_.zero_places) {
      if (place >= cells_.size() || number_in(place) == 0) continue;
      fail(fmt::format("the header names more coordinates than the dimension {}, and {} in column {} is not 0",
                       table_.columns, quote(cells_[place]), place + 1));
    }
    table_.lines.push_back(line_);
  }

  Table finish() {
    marks_.check(layout_.separator, origin_);
    return std::move(table_);
  }

 private:
  [[noreturn]] void fail(std::string_view cause) const { refuse("{}, line {}: {}", origin_, line_, cause); }

  void check_width(std::string_view line) const {
    if (const std::size_t width = layout_.width; width != 0) {
      if (cells_.size() == width || (cells_.size() < width && layout_.separator != blanks)) return;
      fail(fmt::format("the header has {} columns, but this row has {}", width, cells_.size()));
    }
    const std::size_t count = cells_.size() - std::count(cells_.begin(), cells_.end(), "");
    if (count == table_.columns) return;
    std::string_view advice;
    if (count > table_.columns && layout_.separator == ',' && line.find('.') == npos) {
      advice = "; with decimal commas, separate or end the numbers with semicolons";
    } else if (count > table_.columns && table_.lines.empty()) {
      advice = "; to choose columns, name them x1, x2, ... in a header";
    }
    fail(fmt::format("expected {} number{}, but found {}{}", table_.columns, table_.columns == 1 ? "" : "s", count,
                     advice));
  }

  void check_row_number() {
    const double number = is_digits(cells_[0]) ? to_number(cells_[0]).value_or(-1) : -1;
    if (number <= row_number_) {
      fail(fmt::format("the header has no name for one column, and {} is not the next row's number; name every column",
                       quote(cells_[0])));
    }
    row_number_ = number;
  }

  double number_in(std::size_t place) {
    if (place >= cells_.size() || cells_[place].empty()) fail(fmt::format("column {} is empty", place + 1));
    const std::string_view cell = cells_[place];
    const std::optional<double> value = to_number(cell, ',');
    if (!value) fail(fmt::format("{} in column {} is not a finite number", quote(cell), place + 1));
    marks_.note(cell, line_);
    return *value;
  }

  const Layout& layout_;
  std::string_view origin_;
  Table table_;
  Cells cells_;
  std::int64_t line_ = 0;
  double row_number_ = -1;
  DecimalMarks marks_;
};

}  // namespace

Table parse_table(Lines lines, std::size_t columns, std::string_view origin) {
  const Layout layout = read_layout(lines, columns, origin);
  TableReader reader(layout, columns, origin);
  reader.read(layout.first_row);
  const Lines::CommentReader on_comment = [&](const TextLine& comment) {
    check_later_comment(comment, layout, origin);
  };
  while (const std::optional<std::string_view> line = lines.next(on_comment)) {
    poll_limits();
    reader.read({*line, lines.number()});
  }
  return reader.finish();
}

Table read_table(const std::filesystem::path& path, std::size_t columns, std::string_view option) {
  const std::string origin = fmt::format("{}: {}", option, quote(path.string()));
  const std::string text = plain_punctuation(read_text(path, max_table_bytes, origin));
  return parse_table(Lines(text), columns, origin);
}

}  // namespace htwave

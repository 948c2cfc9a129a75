#include "text/sheet.hpp"

#include <algorithm>
#include <span>

#include "core/fail.hpp"
#include "core/watch.hpp"
#include "text/cells.hpp"
#include "text/column_labels.hpp"
#include "text/decimal_marks.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

constexpr std::size_t max_sheet_bytes = std::size_t{32} << 20;
constexpr std::size_t max_title_lines = 100;

bool is_number_cell(std::string_view cell) { return to_number(cell, ',').has_value(); }

Cells filled_cells(std::string_view line, char separator) {
  Cells cells = cells_of(line, separator);
  std::erase(cells, "");
  return cells;
}

class SheetReader {
 public:
  SheetReader(std::size_t max_numbers, std::string_view origin) : max_numbers_(max_numbers), origin_(origin) {}

  Sheet read(Lines lines) {
    TextLine first = read_titles(lines);
    const Lines after_first = lines;
    const TextLine second = next_row(lines);
    // In a row such as "0,5" alone, only the next one shows what separates.
    separator_ = detect_separator(first.text);
    if (!second.text.empty() && separator_ == ',' && detect_separator(second.text) == ';') separator_ = ';';
    const std::size_t width = filled_cells(first.text, separator_).size();
    if (width > 1 && filled_cells(second.text, separator_).size() == width + 1 && has_empty_corner(first, width)) {
      read_top(first, 0);
      first = second;
    } else {
      lines = after_first;
      if (!titles_.empty()) read_last_title(width);
    }
    const Cells pattern = cells_of(first.text, separator_);
    sheet_.shape = {0, filled_cells(first.text, separator_).size()};
    read_labels(pattern);
    for (TextLine row = first; !row.text.empty(); row = next_row(lines)) read_row(row, pattern, first.number);
    marks_.check(separator_, origin_);
    sheet_.shape = {sheet_.lines.size(), sheet_.values.size() / sheet_.lines.size()};
    return std::move(sheet_);
  }

 private:
  /// Empty at the end.
  static TextLine next_row(Lines& lines, const Lines::CommentReader& on_comment = {}) {
    while (const std::optional<std::string_view> text = lines.next(on_comment)) {
      poll_limits();
      if (text->find_first_not_of(",;|\"' \t") != npos) return {*text, lines.number()};
    }
    return {};
  }

  /// Returns the first row that has only numbers.
  TextLine read_titles(Lines& lines) {
    while (titles_.size() <= max_title_lines) {
      const TextLine row = next_row(lines, [&](const TextLine& comment) { last_comment_ = comment; });
      if (row.text.empty()) break;
      if (std::ranges::all_of(filled_cells(row.text, detect_separator(row.text)), is_number_cell)) return row;
      titles_.push_back(row);
    }
    refuse("{}: there is no row of numbers{}", origin_,
           titles_.empty() ? "" : fmt::format("; line {} is {}", titles_.back().number, quote(titles_.back().text)));
  }

  /// Blanks do not show an empty cell. There, two numbers above three are taken for a row that lacks one.
  [[nodiscard]] bool has_empty_corner(const TextLine& row, std::size_t width) const {
    return separator_ == blanks ? width > 3 || is_blank(*(row.text.data() - 1))
                                : cells_of(row.text, separator_)[0].empty();
  }

  /// It may hold coordinates beside a label, or be a row with a damaged number, which must not pass for a title.
  void read_last_title(std::size_t width) {
    const TextLine title = titles_.back();
    const Cells cells = filled_cells(title.text, separator_);
    if (cells.size() != width) return;
    const auto numbers = static_cast<std::size_t>(std::ranges::count_if(cells, is_number_cell));
    const bool is_corner = is_label(cells[0]) || (lower_case(cells[0]) == "nan" && width > 4);
    if (is_corner && width > 2 && numbers + 1 == width) {
      sheet_.corner = cells[0];
      read_top(title, 1);
    } else if (!is_label(cells[0]) && 2 * static_cast<std::size_t>(std::ranges::count_if(cells, is_label)) <= width) {
      for (const std::string_view cell : cells) static_cast<void>(number_in(cell, title.number));
    }
  }

  void read_top(const TextLine& row, std::size_t skipped) {
    const Cells cells = filled_cells(row.text, separator_);
    for (const std::string_view cell : std::span(cells).subspan(skipped))
      sheet_.top.push_back(number_in(cell, row.number));
  }

  /// From the lowest title that fits, or else from a comment as NumPy writes its header.
  void read_labels(const Cells& pattern) {
    if (!sheet_.top.empty()) return;
    std::vector<TextLine> candidates(titles_.rbegin(), titles_.rend());
    candidates.push_back(last_comment_);
    for (const TextLine& line : candidates) {
      const char separator = detect_separator(line.text);
      Cells labels = cells_of(line.text, separator);
      const auto is_unit = [](std::string_view label) { return label.starts_with('[') || label.starts_with('('); };
      if (separator == blanks) std::erase_if(labels, is_unit);
      const bool has_index = labels.size() == sheet_.shape[1] && labels.size() == pattern.size() && labels.size() > 1 &&
                             is_index_label(labels[0]);
      std::erase(labels, "");
      if (!has_index && labels.size() != sheet_.shape[1]) continue;
      const std::size_t width = sheet_.shape[1] - (has_index ? 1 : 0);
      if (labels.size() < width || (!sheet_.labels.empty() && std::ranges::none_of(labels, names_coordinate))) continue;
      skips_first_ = has_index;
      sheet_.labels.assign(labels.end() - static_cast<std::ptrdiff_t>(width), labels.end());
      if (std::ranges::any_of(labels, names_coordinate)) return;
    }
  }

  void read_row(const TextLine& row, const Cells& pattern, std::int64_t first_line) {
    split_cells(row.text, separator_, cells_);
    const std::size_t count = cells_.size() - std::ranges::count(cells_, "");
    if (count != sheet_.shape[1]) {
      refuse("{}, line {}: the table is ragged: this row has {} number{}, but line {} has {}", origin_, row.number,
             count, count == 1 ? "" : "s", first_line, sheet_.shape[1]);
    }
    if (sheet_.values.size() + count > max_numbers_)
      refuse("{}: the file has more numbers than the limit of {}", origin_, max_numbers_);
    for (std::size_t k = skips_first_ ? 1 : 0; k < cells_.size(); ++k) {
      if (!cells_[k].empty()) {
        sheet_.values.push_back(number_in(cells_[k], row.number));
      } else if (k < pattern.size() && !pattern[k].empty()) {
        refuse("{}, line {}: the table is ragged: column {} is empty", origin_, row.number, k + 1);
      }
    }
    sheet_.lines.push_back(row.number);
  }

  double number_in(std::string_view cell, std::int64_t line) {
    const std::optional<double> value = to_number(cell, ',');
    if (!value) refuse("{}, line {}: {} is not a finite number", origin_, line, quote(cell));
    marks_.note(cell, line);
    return *value;
  }

  std::size_t max_numbers_;
  std::string_view origin_;
  Sheet sheet_;
  std::vector<TextLine> titles_;
  TextLine last_comment_;
  char separator_ = blanks;
  bool skips_first_ = false;
  DecimalMarks marks_;
  Cells cells_;
};

}  // namespace

Sheet read_sheet(const std::filesystem::path& path, std::size_t max_numbers, std::string_view origin) {
  const std::string extension = lower_case(path.extension().string());
  if (extension == ".npy") return parse_npy(read_bytes(path, max_sheet_bytes, origin), max_numbers, origin);
  if (extension == ".xlsx" || extension == ".xls" || extension == ".ods" || extension == ".npz")
    refuse("{}: a {} file cannot be read; save the table as .csv or .npy", origin, extension);
  // The empty line in front lets the reader look at the character before any row.
  const std::string text = '\n' + plain_punctuation(read_text(path, max_sheet_bytes, origin));
  return SheetReader(max_numbers, origin).read(Lines(text, 0));
}

}  // namespace htwave

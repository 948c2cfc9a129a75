#include "text/table_layout.hpp"

#include <algorithm>
#include <deque>
#include <optional>
#include <utility>

#include "core/fail.hpp"
#include "text/column_labels.hpp"

namespace htwave {
namespace {

constexpr std::size_t max_header_lines = 5;
constexpr std::size_t max_header_comments = 100;  ///< the last ones before the first row are looked at
constexpr std::size_t max_header_length = 1 << 20;

Cells cells_of(std::string_view line) { return htwave::cells_of(line, detect_separator(line)); }

std::size_t filled(const Cells& cells) { return cells.size() - std::ranges::count(cells, ""); }

bool is_header(const Cells& cells) {
  const auto first = std::find_if(cells.begin(), cells.end(), [](std::string_view cell) { return !cell.empty(); });
  return first != cells.end() && is_label(*first) &&
         2 * std::count_if(first, cells.end(), is_label) > cells.end() - first;
}

/// Whether the cells are 0, 1, 2, ..., which is how pandas labels columns that have no names.
bool counts_from_zero(const Cells& cells) {
  for (std::size_t k = 0; k < cells.size(); ++k) {
    if (cells[k] != std::to_string(k)) return false;
  }
  return true;
}

/// The pieces of text between any of the separators.
Cells pieces_of(std::string_view text, std::initializer_list<std::string_view> separators) {
  Cells pieces;
  for (std::size_t start = 0, end = 0; end <= text.size(); ++end) {
    const auto starts_here = [&](std::string_view separator) { return text.substr(end).starts_with(separator); };
    if (end < text.size() && std::ranges::none_of(separators, starts_here)) continue;
    if (const std::string_view piece = unquoted(text.substr(start, end - start)); !piece.empty())
      pieces.push_back(piece);
    start = end + 1;
  }
  return pieces;
}

/// The ways to split a line into labels, the likeliest first.
std::vector<Cells> readings_of(std::string_view line) {
  std::vector<Cells> readings;
  // A caption, as in "columns: y x" or "VARIABLES = y, x", is not a label.
  const std::size_t caption_end = std::min(line.find(": "), line.find('='));
  const bool has_caption = caption_end != npos && line.substr(0, caption_end).find_first_of(",;|\t") == npos;
  for (const std::string_view text : {has_caption ? trimmed(line.substr(caption_end + 1)) : "", line}) {
    if (text.empty()) continue;
    Cells& labels = readings.emplace_back(cells_of(text));
    if (detect_separator(text) != blanks) continue;
    std::erase_if(labels, [](std::string_view unit) { return unit.starts_with('[') || unit.starts_with('('); });
    readings.push_back(pieces_of(text, {"\t", "  "}));
  }
  return readings;
}

/// A line before the first row of numbers.
struct Heading {
  TextLine line;
  bool is_comment = false;
};

/// A heading's labels, one for each cell of the first row.
struct Header {
  Cells labels;
  bool lacked_index_label = false;
};

class LayoutReader {
 public:
  LayoutReader(std::size_t dim, std::string_view origin) : dim_(dim), origin_(origin) {}

  Layout read(Lines& lines) {
    read_headings(lines);
    if (std::ranges::none_of(headings_, [&](const Heading& heading) { return obey(heading); })) read_in_order();
    return std::move(layout_);
  }

 private:
  /// Leaves the headings in the order in which they count: header lines from the top, then comments from the bottom.
  void read_headings(Lines& lines) {
    std::deque<Heading> comments;
    const Lines::CommentReader keep = [&](const TextLine& comment) {
      if (comment.text.size() <= max_header_length) comments.push_front({comment, true});
      if (comments.size() > max_header_comments) comments.pop_back();
    };
    while (const std::optional<std::string_view> text = lines.next(keep)) {
      layout_.first_row = {*text, lines.number()};
      layout_.separator = detect_separator(*text);
      split_cells(*text, layout_.separator, row_);
      if (row_.empty()) continue;
      const std::size_t next_width = filled(next_row(lines));
      if (headings_.size() < max_header_lines && text->size() <= max_header_length &&
          ((is_header(row_) && !has_coordinates_of_header()) || labels_indexed_columns(next_width))) {
        headings_.push_back({layout_.first_row});
        continue;
      }
      layout_.first_width = row_.size();
      layout_.may_start_with_labels = headings_.empty() && next_width > 0 && counts_from_zero(row_);
      headings_.insert(headings_.end(), comments.begin(), comments.end());
      return;
    }
    refuse("{}: there are no rows of numbers", origin_);
  }

  static Cells next_row(Lines lines) {
    const std::string_view text = lines.next().value_or("");
    return cells_of(text);
  }

  /// Whether the row, though it is mostly text, has a number where a header expects x1.
  [[nodiscard]] bool has_coordinates_of_header() const {
    return std::ranges::any_of(headings_, [&](const Heading& heading) {
      const Cells labels = cells_of(heading.line.text);
      const std::optional<CoordinateColumns> columns = coordinate_columns(labels, dim_);
      return columns && labels.size() == row_.size() && to_number(row_[columns->places[0]], ',');
    });
  }

  /// Whether the row has the column numbers that pandas writes above rows with an index.
  [[nodiscard]] bool labels_indexed_columns(std::size_t next_width) const {
    const auto is_number = [](std::string_view cell) { return cell.empty() || is_digits(cell); };
    return headings_.empty() && filled(row_) == dim_ && next_width == dim_ + 1 &&
           std::ranges::all_of(row_, is_number) && std::ranges::count(row_, "0") == 1 && coordinate_columns(row_, dim_);
  }

  /// R writes no label above the names of the rows, and pandas only a blank if blanks separate.
  [[nodiscard]] bool lacks_index_label(const Heading& heading, const Cells& labels) const {
    const std::string_view row = layout_.first_row.text;
    if (heading.is_comment || labels.size() + 1 != row_.size() || filled(row_) <= dim_) return false;
    if (heading.line.text.ends_with(layout_.separator)) return false;
    const bool may_have_decimal_commas = layout_.separator == ',' && row.find('.') == npos;
    return has_row_names() || (is_digits(row_[0]) && !may_have_decimal_commas);
  }

  [[nodiscard]] bool has_row_names() const {
    const std::string_view row = layout_.first_row.text;
    return is_label(row_[0]) || (row.starts_with('"') && !row.ends_with('"'));
  }

  /// Nothing if the heading does not fit the first row. Cells at the end of a row may be missing.
  [[nodiscard]] std::optional<Header> fitted(const Heading& heading) const {
    std::vector<Cells> readings = readings_of(heading.line.text);
    for (const Cells& labels : readings) {
      if (labels.size() == row_.size()) return Header{labels};
    }
    for (Cells& labels : readings) {
      if (labels.size() == filled(row_)) {
        Cells spread;
        for (auto label = labels.begin(); const std::string_view cell : row_)
          spread.push_back(cell.empty() ? cell : *label++);
        return Header{spread};
      }
      if (lacks_index_label(heading, labels)) {
        labels.insert(labels.begin(), "");
        return Header{labels, true};
      }
      const bool same_separator = layout_.separator != blanks && heading.line.text.find(layout_.separator) != npos;
      if (!heading.is_comment && same_separator && labels.size() > row_.size()) return Header{labels};
    }
    return std::nullopt;
  }

  /// Takes the columns from a heading that names all coordinates, and returns whether it does.
  bool obey(const Heading& heading) {
    const std::optional<Header> header = fitted(heading);
    if (!header) return false;
    const Cells& labels = header->labels;
    const std::optional<CoordinateColumns> columns = coordinate_columns(labels, dim_);
    if (!columns) return false;
    // A comment of numbers is a row that was taken out, and one word above one column is a remark.
    if (heading.is_comment && (!is_header(labels) || (dim_ == 1 && !names_coordinate(labels[columns->places[0]])))) {
      return false;
    }
    layout_.places = columns->places;
    layout_.zero_places = columns->surplus;
    set_width(heading, *header);
    return true;
  }

  void set_width(const Heading& heading, const Header& header) {
    layout_.width = header.labels.size();
    layout_.counts_rows = header.lacked_index_label && !has_row_names();
    if (layout_.counts_rows)
      warn(heading, "the header is one name short, so the first column is taken for row numbers");
  }

  /// Without names for all coordinates the numbers are read from left to right, but for an index.
  void read_in_order() {
    for (std::size_t k = 0; k < row_.size(); ++k) {
      if (!row_[k].empty()) layout_.places.push_back(k);
    }
    for (const Heading& heading : headings_) {
      const std::optional<Header> header = fitted(heading);
      if (!header) {
        check_remark(heading);
        continue;
      }
      if (!heading.is_comment && layout_.places.size() == dim_ + 1 &&
          is_index_label(header->labels[layout_.places[0]])) {
        layout_.places.erase(layout_.places.begin());
        set_width(heading, *header);
      }
      Cells used;
      for (const std::size_t place : layout_.places) used.push_back(header->labels[place]);
      check_labels(heading, used);
    }
  }

  /// `labels` stand above the columns that are read in order.
  void check_labels(const Heading& heading, const Cells& labels) {
    const auto named = static_cast<std::size_t>(std::ranges::count_if(labels, names_coordinate));
    if (labels.size() != dim_) {
      if (named > 0 && !heading.is_comment) refuse_names(heading);
    } else if (misplaced_label(labels)) {
      if (!heading.is_comment || named == dim_) refuse_names(heading);
      warn_about_order(heading);
    } else if (!heading.is_comment && dim_ > 1 && named < dim_) {
      warn_about_order(heading);
    }
  }

  /// A heading that has no label for each column is a title or a remark, unless it is mostly names of coordinates.
  void check_remark(const Heading& heading) {
    const Cells labels = cells_of(heading.line.text);
    const auto named = static_cast<std::size_t>(std::ranges::count_if(labels, names_coordinate));
    const bool is_mostly_names = named >= dim_ && 2 * named > labels.size();
    if (!heading.is_comment && is_mostly_names) {
      refuse("{}, line {}: the header has {} columns, but this row has {}", origin_, layout_.first_row.number,
             labels.size(), row_.size());
    }
    if (mentions_in_order(pieces_of(heading.line.text, {" ", "\t", ",", ";", "|"}))) return;
    if (!heading.is_comment || is_mostly_names) refuse_names(heading);
    warn_about_order(heading);
  }

  [[noreturn]] void refuse_names(const Heading& heading) const {
    refuse("{}, line {}: the header {} does not name one column for each coordinate; name them {}", origin_,
           heading.line.number, quote(heading.line.text), all_names());
  }

  void warn_about_order(const Heading& heading) {
    if (std::exchange(order_in_doubt_, true)) return;
    warn(heading, fmt::format("{} does not name the coordinates' columns, so these are read from left to right as {}",
                              quote(heading.line.text), all_names()));
  }

  void warn(const Heading& heading, std::string_view message) {
    layout_.warnings.push_back(fmt::format("{}, line {}: {}", origin_, heading.line.number, message));
  }

  [[nodiscard]] std::string all_names() const { return dim_ == 1 ? "x1" : fmt::format("x1 to x{}", dim_); }

  std::size_t dim_;
  std::string_view origin_;
  Layout layout_;
  std::vector<Heading> headings_;
  Cells row_;
  bool order_in_doubt_ = false;
};

}  // namespace

Layout read_layout(Lines& lines, std::size_t dim, std::string_view origin) {
  return LayoutReader(dim, origin).read(lines);
}

void check_later_comment(const TextLine& comment, const Layout& layout, std::string_view origin) {
  if (comment.text.size() > max_header_length) return;
  for (const Cells& labels : readings_of(comment.text)) {
    if (labels.size() != layout.first_width || !is_header(labels)) continue;
    const std::optional<CoordinateColumns> columns = coordinate_columns(labels, layout.places.size());
    if (!columns || columns->places == layout.places) return;
    refuse("{}, line {}: {} names the columns in another order than that of the rows above", origin, comment.number,
           quote(comment.text));
  }
}

}  // namespace htwave

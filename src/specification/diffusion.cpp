#include "specification/diffusion.hpp"

#include <algorithm>
#include <cmath>
#include <string>

#include "algebra/formula.hpp"
#include "core/fail.hpp"
#include "core/memory.hpp"
#include "parallel/launcher.hpp"
#include "problem/definiteness.hpp"
#include "problem/diffusion_memory.hpp"
#include "text/table.hpp"

namespace htwave {
namespace {

constexpr std::string_view diffusion_option = "--diffusion";

/// Room for comments, and for every entry with its indices in UTF-16.
std::size_t max_matrix_bytes(std::size_t dim) { return (std::size_t{1} << 20) + 80 * dim * dim; }

/// Collects entries. The diagonal is kept even if it is zero, since no entries at all would mean the identity.
struct Entries {
  bool mirrored = false;
  std::vector<MatrixEntry> list{};

  /// Makes room for the diagonal and for this many nonzero values, if a run can hold them.
  void reserve(std::int64_t nonzeros, int dim, std::int64_t memory_limit) {
    const std::int64_t count = mirrored ? std::max(2 * nonzeros - dim, nonzeros) : nonzeros;
    require_room_for_entries(count, 0, memory_limit);
    list.reserve(count + dim);
  }

  void add(int row, int column, double value) {
    if (value == 0 && row != column) return;
    list.push_back({row, column, value});
    if (mirrored && row != column) list.push_back({column, row, value});
  }
};

std::int64_t nonzeros_in_last_columns(const Table& table, std::size_t columns) {
  std::int64_t count = 0;
  for (std::size_t k = 0; k < table.rows(); ++k)
    count += std::ranges::count_if(table.row(k).last(columns), [](double value) { return value != 0; });
  return count;
}

/// For the text and its table, which has a line number beside each row and takes twice its size as it grows.
void require_room_for_table(std::string_view text, double rows, int columns, std::int64_t memory_limit) {
  // Each number takes two characters at least, so a short file that announces many is left to be refused as bad input.
  const double numbers = std::clamp(rows * columns, 0.0, static_cast<double>(text.size()) / 2);
  const double table_bytes = 2 * (numbers * sizeof(double) + numbers / columns * sizeof(std::int64_t));
  require_room_for_diffusion(std::ssize(text) + static_cast<std::int64_t>(table_bytes), memory_limit);
}

struct Banner {
  bool coordinate = false;
  bool symmetric = false;
};

std::optional<Banner> matrix_market_banner(std::string_view text, std::string_view origin) {
  text = trimmed(text);
  std::string line = lower_case(trimmed(text.substr(0, text.find('\n'))));
  if (!line.starts_with("%%matrixmarket") && !line.starts_with("%matrixmarket")) return std::nullopt;
  std::replace(line.begin(), line.end(), '\t', ' ');
  std::vector<std::string_view> words = split(line, ' ');
  std::erase(words, "");
  if (words.size() != 5 || words[1] != "matrix" || (words[2] != "coordinate" && words[2] != "array") ||
      (words[3] != "real" && words[3] != "double" && words[3] != "integer") ||
      (words[4] != "general" && words[4] != "symmetric")) {
    refuse(
        "{}: the first line is {}, but must be '%%MatrixMarket matrix', then coordinate or array, real or integer, "
        "and general or symmetric",
        origin, quote(line));
  }
  return Banner{.coordinate = words[2] == "coordinate", .symmetric = words[4] == "symmetric"};
}

void add_coordinates(const Table& table, int dim, std::string_view origin, Entries& entries) {
  std::vector<bool> seen(static_cast<std::size_t>(dim) * dim);
  for (std::size_t k = 0; k < table.rows(); ++k) {
    const auto index = [&](double number) {
      if (number != std::floor(number) || number < 1 || number > dim) {
        refuse("{}, line {}: {} is not an index from 1 to {}", origin, table.lines[k], number, dim);
      }
      return static_cast<int>(number) - 1;
    };
    const int row = index(table.row(k)[0]);
    const int column = index(table.row(k)[1]);
    const int place = entries.mirrored && row < column ? column * dim + row : row * dim + column;
    if (seen[place]) refuse("{}, line {}: a({},{}) is given twice", origin, table.lines[k], row + 1, column + 1);
    seen[place] = true;
    entries.add(row, column, table.row(k)[2]);
  }
}

std::vector<MatrixEntry> parse_matrix_market(std::string_view text, Banner banner, int dim, std::string_view origin,
                                             std::int64_t memory_limit) {
  Lines lines(text);
  const std::string_view size_line = lines.next().value_or("");
  const std::vector<double> sizes =
      parse_table(Lines(size_line, lines.number()), banner.coordinate ? 3 : 2, origin).values;
  if (sizes[0] != dim || sizes[1] != dim) {
    refuse("{}, line {}: the matrix is {} by {}, but --dim is {}", origin, lines.number(), sizes[0], sizes[1], dim);
  }
  const int stored = banner.symmetric ? dim * (dim + 1) / 2 : dim * dim;
  const double expected = banner.coordinate ? sizes[2] : stored;
  const int columns = banner.coordinate ? 3 : 1;
  require_room_for_table(text, expected, columns, memory_limit);
  const Table table = parse_table(lines, columns, origin);
  if (static_cast<double>(table.rows()) != expected) {
    refuse("{}, line {}: {} entries are announced, but {} follow", origin, lines.number(), expected, table.rows());
  }
  Entries entries{.mirrored = banner.symmetric};
  entries.reserve(nonzeros_in_last_columns(table, 1), dim, memory_limit);
  if (banner.coordinate) {
    add_coordinates(table, dim, origin, entries);
    if (entries.list.empty()) entries.add(0, 0, 0);
    return std::move(entries.list);
  }
  auto value = table.values.begin();
  for (int column = 0; column < dim; ++column) {
    for (int row = banner.symmetric ? column : 0; row < dim; ++row) entries.add(row, column, *value++);
  }
  return std::move(entries.list);
}

/// What follows "form:" at the start of the text, in any letter case.
std::optional<std::string_view> argument_of(std::string_view form, std::string_view text) {
  const std::size_t colon = text.find(':');
  if (colon == std::string_view::npos || lower_case(trimmed(text.substr(0, colon))) != form) return std::nullopt;
  return unquoted(text.substr(colon + 1));
}

/// But for the time, which has a message of its own.
bool is_constant(std::string_view text, Scope scope) {
  scope.time = Scope::Time::zero;
  try {
    static_cast<void>(parse_constant(text, scope));
    return true;
  } catch (const Error&) {
    return false;
  }
}

std::vector<MatrixEntry> formula_matrix(std::string_view text, Scope scope) {
  const int dim = scope.dim;
  Entries entries{.mirrored = true};
  if (const auto expression = argument_of("diag", text)) {
    scope.i = true;
    const Formula diagonal = parse_formula(*expression, scope);
    for (int i = 0; i < dim; ++i) entries.add(i, i, diagonal(0, i + 1));
  } else if (const auto pair = argument_of("tridiag", text)) {
    const std::vector<std::string_view> parts = split(*pair, ',');
    if (parts.size() != 2) refuse("{}: {} must have two numbers, as in tridiag:2,-1", diffusion_option, quote(text));
    const double diagonal = parse_real(parts[0], scope);
    const double side = parse_real(parts[1], scope);
    for (int i = 0; i < dim; ++i) entries.add(i, i, diagonal);
    for (int i = 1; i < dim; ++i) entries.add(i, i - 1, side);
  } else if (text.find(':') == std::string_view::npos && is_constant(text, scope)) {
    const double value = parse_real(text, scope);
    for (int i = 0; i < dim; ++i) entries.add(i, i, value);
  } else {
    refuse("{}: {} is not a number, identity, diag:EXPR, tridiag:DIAGONAL,SIDE or file:PATH", diffusion_option,
           quote(text));
  }
  return std::move(entries.list);
}

}  // namespace

std::optional<std::filesystem::path> diffusion_file(std::string_view text) {
  const std::optional<std::string_view> path = argument_of("file", text);
  if (!path) return std::nullopt;
  if (path->empty()) refuse("{}: a path must follow 'file:'", diffusion_option);
  return *path;
}

std::vector<MatrixEntry> parse_matrix(std::string_view text, int dim, std::string_view origin,
                                      std::int64_t memory_limit) {
  if (const auto banner = matrix_market_banner(text, origin))
    return parse_matrix_market(text, *banner, dim, origin, memory_limit);
  require_room_for_table(text, dim, dim, memory_limit);
  const Table table = parse_table(Lines(text), dim, origin);
  if (std::ssize(table.lines) != dim) {
    refuse("{}, line {}: the matrix ends after {} rows, but --dim is {}", origin, table.lines.back(), table.rows(),
           dim);
  }
  Entries entries;
  entries.reserve(nonzeros_in_last_columns(table, dim), dim, memory_limit);
  for (int row = 0; row < dim; ++row) {
    for (int column = 0; column < dim; ++column) entries.add(row, column, table.row(row)[column]);
  }
  return std::move(entries.list);
}

std::vector<MatrixEntry> parse_diffusion(std::string_view text, const Scope& scope, const std::filesystem::path& folder,
                                         std::int64_t max_memory) {
  const int dim = scope.dim;
  if (lower_case(trimmed(text)) == "identity") return {};
  const std::optional<std::filesystem::path> file = diffusion_file(text);
  if (!file) return symmetrised(formula_matrix(text, scope.for_option(diffusion_option)), dim);
  const std::filesystem::path path = folder / *file;
  const std::string origin = fmt::format("{}: {}", diffusion_option, quote(path.string()));
  const std::int64_t limit = memory_limit(max_memory, launched_on_node());
  std::error_code unknown_size;
  if (const std::size_t size = std::filesystem::file_size(path, unknown_size); size <= max_matrix_bytes(dim))
    require_room_for_diffusion(static_cast<std::int64_t>(size), limit);
  std::vector<MatrixEntry> entries =
      parse_matrix(plain_punctuation(read_text(path, max_matrix_bytes(dim), origin)), dim, origin, limit);
  return symmetrised(std::move(entries), dim);
}

}  // namespace htwave

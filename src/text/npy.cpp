// NumPy's format: a magic word, a version, the length of a header that is a Python dictionary, and the raw numbers.
#include <algorithm>
#include <bit>
#include <cmath>

#include "core/fail.hpp"
#include "text/sheet.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

constexpr std::string_view npy_magic = "\x93NUMPY";

std::uint64_t unsigned_in(std::string_view bytes, bool is_big_endian) {
  std::uint64_t word = 0;
  for (std::size_t k = 0; k < bytes.size(); ++k)
    word = word << 8 | static_cast<unsigned char>(bytes[is_big_endian ? k : bytes.size() - 1 - k]);
  return word;
}

/// `type` is such as "<f8".
double npy_number(std::string_view bytes, std::string_view type) {
  const std::uint64_t word = unsigned_in(bytes, type[0] == '>');
  if (type[1] == 'f')
    return bytes.size() == 8 ? std::bit_cast<double>(word) : std::bit_cast<float>(static_cast<std::uint32_t>(word));
  const std::size_t unused = 64 - 8 * bytes.size();
  return type[1] == 'i' ? static_cast<double>(static_cast<std::int64_t>(word << unused) >> unused)
                        : static_cast<double>(word);
}

/// The text between the first `open` after a key and the next `close`; empty if there is none.
std::string_view npy_entry(std::string_view header, std::string_view key, char open, char close) {
  const std::size_t start = header.find(open, header.find(':', header.find(key)));
  return start == npos ? "" : header.substr(start + 1, header.find(close, start + 1) - start - 1);
}

}  // namespace

Sheet parse_npy(std::string_view bytes, std::size_t max_numbers, std::string_view origin) {
  constexpr std::size_t length_place = 8;
  if (!bytes.starts_with(npy_magic) || bytes.size() < length_place + 4) refuse("{}: this is not a .npy file", origin);
  const std::size_t length_size = bytes[npy_magic.size()] == 1 ? 2 : 4;
  const std::string_view header =
      bytes.substr(length_place + length_size, unsigned_in(bytes.substr(length_place, length_size), false));
  const std::string_view data = bytes.substr(length_place + length_size + header.size());

  const std::string_view type = npy_entry(header, "'descr'", '\'', '\'');
  const std::size_t size = type.size() == 3 && std::string_view("1248").find(type[2]) != npos ? type[2] - '0' : 0;
  if (size == 0 || std::string_view("fiub").find(type[1]) == npos || (type[1] == 'f' && size < 4))
    refuse("{}: the array has the type {}; save it with astype(float)", origin, quote(type));
  Sheet sheet;
  double count = 1;
  for (const std::string_view piece : split(npy_entry(header, "'shape'", '(', ')'), ',')) {
    if (piece.empty()) continue;
    const double extent = is_digits(piece) ? to_number(piece).value_or(0) : 0;
    if ((count *= extent) > static_cast<double>(max_numbers))
      refuse("{}: the file has more numbers than the limit of {}", origin, max_numbers);
    if (count == 0) refuse("{}: the array is empty", origin);
    sheet.shape.push_back(static_cast<std::size_t>(extent));
  }
  sheet.values.resize(static_cast<std::size_t>(count));
  if (data.size() != size * sheet.values.size()) refuse("{}: the file is damaged or cut short", origin);

  const bool is_by_columns = npy_entry(header, "'fortran_order'", ' ', ',') == "True";
  for (std::size_t k = 0; k < sheet.values.size(); ++k) {
    std::size_t place = is_by_columns ? 0 : k;
    for (std::size_t i = 0, rest = k; i < sheet.shape.size() && is_by_columns; rest /= sheet.shape[i++])
      place = place * sheet.shape[i] + rest % sheet.shape[i];
    const double value = sheet.values[place] = npy_number(data.substr(k * size, size), type);
    if (!std::isfinite(value)) refuse("{}: the array holds {}, which is not a finite number", origin, value);
  }
  return sheet;
}

}  // namespace htwave

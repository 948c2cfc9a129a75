#include "text/text.hpp"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <charconv>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <memory>

#include "core/fail.hpp"

namespace htwave {
namespace {

using namespace std::string_view_literals;
constexpr std::string_view no_break_space = "\u00a0";

/// The text in UTF-8, or nothing if it is not valid in its encoding.
std::optional<std::string> to_utf8(std::string bytes, const char* encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) return std::nullopt;
  std::string result(bytes.size() + bytes.size() / 2, '\0');
  char* in = bytes.data();
  char* out = result.data();
  std::size_t in_left = bytes.size();
  std::size_t out_left = result.size();
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  if (in_left != 0) return std::nullopt;
  result.resize(result.size() - out_left);
  return result;
}

/// From the byte-order mark, or else from the zero bytes of a first character in ASCII. Null for single bytes.
const char* wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xff\xfe\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xfe\xff"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xff\xfe") || (bytes.size() >= 2 && bytes[1] == '\0')) return "UTF-16LE";
  if (bytes.starts_with("\xfe\xff") || bytes.starts_with('\0')) return "UTF-16BE";
  return nullptr;
}

void unify_line_ends(std::string& text) {
  std::size_t kept = text.find('\r');
  if (kept == npos) return;
  for (std::size_t k = kept; k < text.size(); ++k) {
    if (text[k] == '\r' && k + 1 < text.size() && text[k + 1] == '\n') continue;
    text[kept++] = text[k] == '\r' ? '\n' : text[k];
  }
  text.resize(kept);
}

/// What a spreadsheet leaves in a cell that has no value. Dropping such a row as a comment would shift the others.
bool is_spreadsheet_error(std::string_view line) {
  constexpr std::array errors{"#N/A"sv, "#DIV/0!"sv, "#VALUE!"sv, "#NUM!"sv, "#REF!"sv, "#NAME?"sv, "#NULL!"sv};
  return std::any_of(errors.begin(), errors.end(), [&](std::string_view error) { return line.starts_with(error); });
}

std::optional<double> plain_number(std::string_view text) {
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc{} || end != text.data() + text.size() || !std::isfinite(value)) return std::nullopt;
  return value;
}

std::string file_contents(const std::filesystem::path& path, std::size_t max_bytes, bool is_text,
                          std::string_view origin) {
  const auto close = [](std::FILE* open) { std::fclose(open); };
  const std::unique_ptr<std::FILE, decltype(close)> file(std::fopen(path.c_str(), "rb"));
  const auto fail = [&] { fail_file("{}: cannot be read: {}", origin, std::strerror(errno)); };
  const auto check_size = [&](std::size_t size) {
    if (size > max_bytes) refuse("{}: the file is larger than the limit of {} bytes", origin, max_bytes);
  };
  if (!file) fail();
  std::string bytes;
  std::error_code unknown_size;
  if (const std::size_t size = std::filesystem::file_size(path, unknown_size); !unknown_size) {
    check_size(size);
    bytes.reserve(size);
  }
  std::string block(std::size_t{1} << 16, '\0');
  while (const std::size_t count = std::fread(block.data(), 1, block.size(), file.get())) {
    const std::string_view part(block.data(), count);
    bytes += part;
    check_size(bytes.size());
    if (is_text && part.find("\0\0\0\0\0\0\0\0"sv) != npos) refuse("{}: this is not a text file", origin);
  }
  if (std::ferror(file.get()) != 0) fail();
  return bytes;
}

}  // namespace

std::string read_text(const std::filesystem::path& path, std::size_t max_bytes, std::string_view origin) {
  return decode_text(file_contents(path, max_bytes, true, origin), origin);
}

std::string read_bytes(const std::filesystem::path& path, std::size_t max_bytes, std::string_view origin) {
  return file_contents(path, max_bytes, false, origin);
}

std::string decode_text(std::string bytes, std::string_view origin) {
  if (const char* encoding = wide_encoding(bytes)) {
    std::optional<std::string> converted = to_utf8(std::move(bytes), encoding);
    if (!converted) refuse("{}: the file starts like {} text, but is damaged or is not text", origin, encoding);
    bytes = std::move(*converted);
  }
  if (bytes.find('\0') != npos) refuse("{}: this is not a text file", origin);
  if (bytes.starts_with("\ufeff")) bytes.erase(0, "\ufeff"sv.size());
  if (bytes.ends_with('\x1a')) bytes.pop_back();  // the end-of-file mark of DOS
  unify_line_ends(bytes);
  return bytes;
}

std::string plain_punctuation(std::string text) {
  constexpr std::array<std::pair<std::string_view, char>, 15> replacements{{{no_break_space, ' '},
                                                                            {"\u2009", ' '},
                                                                            {"\u202f", ' '},
                                                                            {"\u200b", ' '},
                                                                            {"\ufeff", ' '},
                                                                            {"\u2212", '-'},
                                                                            {"\u2010", '-'},
                                                                            {"\u2011", '-'},
                                                                            {"\u2012", '-'},
                                                                            {"\u2013", '-'},
                                                                            {"\u2014", '-'},
                                                                            {"\u2018", '\''},
                                                                            {"\u2019", '\''},
                                                                            {"\u201c", '"'},
                                                                            {"\u201d", '"'}}};
  std::size_t kept = 0;
  for (std::size_t k = 0; k < text.size(); ++k) {
    char plain = text[k];
    if (static_cast<unsigned char>(plain) >= 0x80) {
      for (const auto& [typographic, ascii] : replacements) {
        if (!std::string_view(text).substr(k).starts_with(typographic)) continue;
        plain = ascii;
        k += typographic.size() - 1;
        break;
      }
    }
    text[kept++] = plain;
  }
  text.resize(kept);
  return text;
}

std::optional<std::string_view> Lines::next(const CommentReader& on_comment) {
  while (!rest_.empty()) {
    const std::size_t end = std::min(rest_.find('\n'), rest_.size());
    std::string_view line = trimmed(rest_.substr(0, end));
    rest_.remove_prefix(std::min(end + 1, rest_.size()));
    ++number_;
    if (is_spreadsheet_error(line)) return line;
    if (line.starts_with('#') || line.starts_with('%') || line.starts_with('!') || line.starts_with("//")) {
      if (on_comment)
        on_comment({trimmed(line.substr(std::min(line.find_first_not_of("#%!/"), line.size()))), number_});
      continue;
    }
    line = without_comment(line, '#');
    if (!line.empty()) return line;
  }
  return std::nullopt;
}

std::string_view without_comment(std::string_view line, char mark) {
  if (line.find(mark) == npos) return trimmed(line);
  for (std::size_t k = 0; k < line.size(); ++k) {
    if (k > 0 && !is_blank(line[k - 1]) && line[k - 1] != '=') continue;
    if (line[k] == mark) return trimmed(line.substr(0, k));
    if (line[k] != '"' && line[k] != '\'') continue;
    if (const std::size_t close = line.find(line[k], k + 1); close != npos) k = close;
  }
  return trimmed(line);
}

std::string_view trimmed(std::string_view text) {
  while (!text.empty() && (is_blank(text.front()) || text.starts_with(no_break_space))) {
    text.remove_prefix(is_blank(text.front()) ? 1 : no_break_space.size());
  }
  while (!text.empty() && (is_blank(text.back()) || text.ends_with(no_break_space))) {
    text.remove_suffix(is_blank(text.back()) ? 1 : no_break_space.size());
  }
  return text;
}

std::string_view unquoted(std::string_view text) {
  constexpr std::array<std::array<std::string_view, 2>, 4> pairs{
      {{"\"", "\""}, {"'", "'"}, {"\u201c", "\u201d"}, {"\u2018", "\u2019"}}};
  text = trimmed(text);
  for (const auto& [open, close] : pairs) {
    if (text.size() >= 2 * open.size() && text.starts_with(open) && text.ends_with(close)) {
      return trimmed(text.substr(open.size(), text.size() - 2 * open.size()));
    }
  }
  return text;
}

std::string lower_case(std::string_view text) {
  std::string result(text);
  for (char& c : result) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return result;
}

std::vector<std::string_view> split(std::string_view text, char separator) {
  std::vector<std::string_view> pieces;
  std::size_t start = 0;
  int depth = 0;
  for (std::size_t k = 0; k < text.size(); ++k) {
    if (text[k] == '(') ++depth;
    if (text[k] == ')') --depth;
    if (text[k] != separator || depth > 0) continue;
    pieces.push_back(trimmed(text.substr(start, k - start)));
    start = k + 1;
  }
  pieces.push_back(trimmed(text.substr(start)));
  return pieces;
}

std::string quote(std::string_view text) {
  constexpr std::size_t end_length = 80;
  const std::string shown = text.size() <= 2 * end_length ? std::string(text)
                                                          : fmt::format("{}...{}", text.substr(0, end_length),
                                                                        text.substr(text.size() - end_length));
  // 0xc2 starts the control characters beyond ASCII.
  const bool ascii_only = shown.find('\xc2') != npos || !to_utf8(shown, "UTF-8");
  std::string result = "'";
  for (const char c : shown) {
    const auto byte = static_cast<unsigned char>(c);
    if (is_blank(c)) {
      result += ' ';
    } else if (byte < 0x20 || byte == 0x7f || (byte > 0x7f && ascii_only)) {
      result += fmt::format("\\x{:02x}", byte);
    } else {
      result += c;
    }
  }
  return result + "'";
}

bool may_group_thousands(std::string_view number) {
  if (number.starts_with('-') || number.starts_with('+')) number.remove_prefix(1);
  const std::size_t mark = number.find_first_of(".,");
  return mark >= 1 && mark <= 3 && number.size() == mark + 4 && number[0] != '0' &&
         std::count_if(number.begin(), number.end(), is_digit) + 1 == std::ssize(number);
}

std::optional<double> to_number(std::string_view text, char decimal_mark) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  if (const std::optional<double> value = plain_number(text)) return value;
  std::string spelling(text);
  for (char& c : spelling) {
    if (c == 'd' || c == 'D') c = 'e';
    if (c == decimal_mark) c = '.';
  }
  return plain_number(spelling);
}

double parse_number(std::string_view text, std::string_view option) {
  const std::optional<double> value = to_number(trimmed(plain_punctuation(std::string(text))));
  if (value) return *value;
  refuse("{}: {} is not a finite number in the range of a double{}", option, quote(text),
         text.find(',') == npos ? "" : "; write a decimal point and no commas");
}

int parse_integer(std::string_view text, int lowest, int highest, std::string_view option) {
  const std::optional<double> value = to_number(trimmed(text));
  if (!value || *value != std::floor(*value) || *value < lowest || *value > highest || may_group_thousands(text)) {
    refuse("{}: {} is not a whole number from {} to {}", option, quote(text), lowest, highest);
  }
  return static_cast<int>(*value);
}

}  // namespace htwave

// What every reader of users' text shares: encodings, lines, numbers and quotation in messages.
#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace htwave {

/// The contents of a file or pipe, through decode_text. Throws a file error if it cannot be read, and an input
/// error if it has more than `max_bytes`. Messages start with `origin`.
[[nodiscard]] std::string read_text(const std::filesystem::path& path, std::size_t max_bytes, std::string_view origin);

/// Turns UTF-8, UTF-16 or UTF-32 into UTF-8 without a byte-order mark, in which lines end with LF and typographic
/// blanks, minus signs and quotes are ASCII. Bytes of other code pages stay as they are. Refuses binary data.
[[nodiscard]] std::string decode_text(std::string bytes, std::string_view origin);

/// The lines of decoded text that hold more than blanks and a comment. A comment starts with # or, at the start of
/// a line, with %, ! or //.
class Lines {
 public:
  explicit Lines(std::string_view text) : rest_(text) {}
  /// The next line, trimmed and without its comment.
  [[nodiscard]] std::optional<std::string_view> next();
  /// Of the line returned last, from 1.
  [[nodiscard]] std::int64_t number() const { return number_; }

 private:
  std::string_view rest_;
  std::int64_t number_ = 0;
};

[[nodiscard]] std::string_view trimmed(std::string_view text);
/// Trimmed, and without one pair of enclosing quotes.
[[nodiscard]] std::string_view unquoted(std::string_view text);
[[nodiscard]] std::string lower_case(std::string_view text);
/// The trimmed pieces between the separators that stand outside parentheses.
[[nodiscard]] std::vector<std::string_view> split(std::string_view text, char separator);
/// The text in quotes for a message: one line of printable characters, shortened if it is long.
[[nodiscard]] std::string quote(std::string_view text);

/// A finite decimal number within the range of a double, with an optional sign and an E or D exponent.
[[nodiscard]] std::optional<double> to_number(std::string_view text);
/// As to_number, but throws an input error that starts with `option`.
[[nodiscard]] double parse_number(std::string_view text, std::string_view option);
/// A whole number from `lowest` to `highest`, or an input error that starts with `option`.
[[nodiscard]] int parse_integer(std::string_view text, int lowest, int highest, std::string_view option);

}  // namespace htwave

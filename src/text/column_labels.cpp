#include "text/column_labels.hpp"

#include <algorithm>
#include <array>
#include <map>
#include <set>
#include <string>

#include "text/spelling.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

using namespace std::string_view_literals;
using Words = std::vector<std::string>;

constexpr std::array position_words{"points"sv,      "point"sv, "coord"sv,    "coords"sv, "coordinate"sv,
                                    "coordinates"sv, "pos"sv,   "position"sv, "dim"sv,    "axis"sv};
constexpr std::array index_labels{""sv,   "index"sv, "idx"sv,  "id"sv,   "i"sv,     "n"sv,        "no"sv,
                                  "nr"sv, "row"sv,   "name"sv, "node"sv, "point"sv, "unnamed0"sv, "pointid"sv};

/// How surely a label means a coordinate, the surest first.
enum class Certainty {
  numbered_x,  ///< x1
  letter,      ///< x
  position,    ///< Points:0, pos_x
  suffixed,    ///< x_mm, x1_new
  guessed,     ///< V1, px
};

/// Labels of one family differ only in their number or letter.
struct Family {
  Certainty certainty = Certainty::guessed;
  bool lettered = false;
  std::string stem;
  auto operator<=>(const Family&) const = default;  // NOLINT(modernize-use-nullptr): the 0 is the compiler's own
};

struct Label {
  Family family;
  double number = 0;  ///< as written; 1, 2 and 3 for x, y and z
};

/// Without a unit as in "x [m]", "x (m)" or "x/m". The brackets of x[0] hold an index.
std::string_view without_unit(std::string_view label) {
  std::size_t start = label.find_first_of("[(/");
  if (start != npos && start > 0 && label[start] != '/' && !is_blank(label[start - 1])) {
    const std::size_t end = label.find_first_of("])", start);
    if (is_digits(label.substr(start + 1, end - start - 1))) start = label.find_first_of("[(/", end);
  }
  return label.substr(0, start);
}

/// The runs of letters and of digits, in lower case. Characters beyond ASCII count as letters.
Words words_of(std::string_view label) {
  const auto kind = [](char c) {
    return is_digit(c) ? 1 : is_letter(c) || static_cast<unsigned char>(c) >= 0x80 ? 2 : 0;
  };
  Words words;
  int previous = 0;
  for (const char c : lower_case(plain_formula(label))) {
    if (kind(c) != 0 && kind(c) != previous) words.emplace_back();
    if (kind(c) != 0) words.back() += c;
    previous = kind(c);
  }
  return words;
}

std::string joined(const Words& words) {
  std::string text;
  for (const std::string& word : words) text += word;
  return text;
}

bool is_axis(char c) { return c >= 'x' && c <= 'z'; }
bool is_axis_word(std::string_view word) { return word.size() == 1 && is_axis(word[0]); }
double axis_number(char c) { return c - 'x' + 1; }

/// A word such as ypos, py or yy.
std::optional<Label> fused_label(std::string word) {
  const char axis = is_axis(word.front()) ? word.front() : word.back();
  if (!is_axis(axis)) return std::nullopt;
  std::erase(word, axis);
  const bool known = std::ranges::count(position_words, word) > 0;
  return Label{{known ? Certainty::position : Certainty::guessed, true, word}, axis_number(axis)};
}

std::optional<Label> parse_label(std::string_view text) {
  Words words = words_of(without_unit(text));
  const bool lettered = std::ranges::none_of(words, is_digits);
  const auto is_key = lettered ? is_axis_word : is_digits;
  if (std::ranges::count_if(words, is_key) != 1)
    return lettered && words.size() == 1 ? fused_label(words[0]) : std::nullopt;
  const auto key = std::ranges::find_if(words, is_key);
  const double number = lettered ? axis_number(key->front()) : to_number(*key).value_or(0);
  const bool starts_as_coordinate = lettered ? key == words.begin() : words[0] == "x";
  words.erase(key);
  Family family{starts_as_coordinate ? Certainty::suffixed : Certainty::guessed, lettered, joined(words)};
  if (std::ranges::count(position_words, family.stem) > 0) family.certainty = Certainty::position;
  if (family.stem == (lettered ? "" : "x")) family.certainty = lettered ? Certainty::letter : Certainty::numbered_x;
  return Label{family, number};
}

std::optional<Label> coordinate_label(std::string_view text) {
  const std::optional<Label> label = parse_label(text);
  return label && label->family.certainty != Certainty::guessed ? label : std::nullopt;
}

/// The columns of a family whose members are given by their numbers, unless one is missing, repeated or too many.
std::optional<CoordinateColumns> columns_of(const Family& family, const std::multimap<double, std::size_t>& members,
                                            std::size_t dim) {
  const bool from_paraview = !family.lettered && family.stem == "points";
  double expected = family.lettered ? 1 : from_paraview ? 0 : std::min(members.begin()->first, 1.0);
  CoordinateColumns columns;
  for (const auto& [number, place] : members) {
    if (number != expected++) return std::nullopt;
    (columns.places.size() < dim ? columns.places : columns.surplus).push_back(place);
  }
  const bool complete = columns.places.size() == dim && (columns.surplus.empty() || family.lettered || from_paraview);
  return complete ? std::optional(columns) : std::nullopt;
}

}  // namespace

std::optional<CoordinateColumns> coordinate_columns(const Cells& labels, std::size_t dim) {
  std::map<Family, std::multimap<double, std::size_t>> families;
  std::size_t data_columns = 0;
  for (std::size_t place = 0; place < labels.size(); ++place) {
    if (is_index_label(labels[place])) continue;
    ++data_columns;
    if (const std::optional<Label> label = parse_label(labels[place]))
      families[label->family].emplace(label->number, place);
  }
  if (families.empty()) return std::nullopt;
  const auto& [surest, members] = *families.begin();
  const bool has_rival = families.size() > 1 && std::next(families.begin())->first.certainty == surest.certainty;
  if (has_rival || (surest.certainty == Certainty::guessed && members.size() < data_columns)) return std::nullopt;
  return columns_of(surest, members, dim);
}

std::optional<std::string_view> misplaced_label(const Cells& labels) {
  const bool from_zero = std::ranges::any_of(labels, [](std::string_view text) {
    const std::optional<Label> label = coordinate_label(text);
    return label && label->number == 0;
  });
  for (std::size_t place = 0; place < labels.size(); ++place) {
    const std::optional<Label> label = coordinate_label(labels[place]);
    if (!label) continue;
    if (label->number != static_cast<double>(from_zero && !label->family.lettered ? place : place + 1))
      return labels[place];
  }
  return std::nullopt;
}

bool names_coordinate(std::string_view label) { return coordinate_label(label).has_value(); }

bool mentions_in_order(const Cells& words) {
  std::set<double> mentioned;
  for (const std::string_view word : words) {
    const std::optional<Label> label = coordinate_label(word);
    if (label && mentioned.insert(label->number).second && label->number < *mentioned.rbegin()) return false;
  }
  return true;
}

bool is_index_label(std::string_view label) { return std::ranges::count(index_labels, joined(words_of(label))) > 0; }

}  // namespace htwave

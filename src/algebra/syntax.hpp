// The structure of an expression, as the user wrote it.
#pragma once

#include <array>
#include <cstddef>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "htwave/core/error.hpp"
#include "htwave/core/scaled.hpp"
#include "htwave/problem/distribution.hpp"

namespace htwave {

class Spline;

inline constexpr std::size_t max_expression_length = 500'000;
inline constexpr int max_nesting = 64;

/// What the expressions of one problem share.
struct Definitions {
  struct Constant {
    Scaled value;
    std::string label;  ///< what a message about it starts with
    bool used = false;
  };
  struct Table {
    std::shared_ptr<const Spline> spline;
    bool used = false;
  };
  std::map<std::string, Constant> constants;  ///< of --define, by their names in lower case
  std::map<std::string, Table> tables;        ///< of --table, likewise
  std::vector<std::string> warnings;          ///< about text that has a meaning but is a likely slip

  void warn(const std::string& message);
};

/// Where an expression stands: the option that messages name, and the names allowed besides d, pi and e.
struct Scope {
  /// What the name t means, unless it is a defined constant.
  enum class Time {
    absent,
    barred,  ///< the problem has a time, but the option cannot depend on it
    zero,
    coordinate,  ///< the one after the parameters; without `whole_point` it is barred
  };

  int dim = 1;
  std::string_view option{};
  bool x = false;
  bool i = false;
  bool side = false;
  bool whole_point = false;  ///< x1 to xd, prod() and sum()
  Definitions* definitions = nullptr;
  int parameters = 0;  ///< p1 to pN, which count as the coordinates after the last
  /// With `whole_point`, the values of i and side on one face.
  std::optional<std::array<int, 2>> face{};
  bool is_load = true;          ///< for dim <= 3, a term that does not separate may then be fitted with its jumps
  bool is_coefficient = false;  ///< of the operator, where each term and each different factor costs time
  Time time = Time::absent;
  double until = 0;  ///< where the side of t ends
  /// With `whole_point`, the component of a field, from 0, whose coordinate is x and whose number is i.
  std::optional<int> component{};
  std::span<const Distribution> distributions{};  ///< of the parameters, as the problem holds them

  /// The scope of a constant expression in another option.
  [[nodiscard]] Scope for_option(std::string_view name) const {
    return {.dim = dim,
            .option = name,
            .definitions = definitions,
            .parameters = parameters,
            .time = time,
            .until = until,
            .distributions = distributions};
  }
  /// With another meaning of t, if the problem has a time.
  [[nodiscard]] Scope with(Time meaning) const {
    Scope other = *this;
    if (time != Time::absent) other.time = meaning;
    return other;
  }
};

/// A node of the syntax tree. It refers to the text that was parsed.
struct Syntax {
  enum class Kind {
    number,
    x,
    i,
    side,
    coordinate,
    parentheses,
    negation,
    sum,      ///< of operands joined by + and -
    product,  ///< of operands joined by * and /
    power,
    comparison,   ///< of two operands, with the operator as the second one's joint
    conjunction,  ///< &&
    disjunction,  ///< ||
    denial,       ///< !
    choice,       ///< a condition and two alternatives
    call,
    prod_over_i,
    sum_over_i,
    pairs,  ///< of one operand in the coordinates 0 and 1; other sums over pairs are written out
  };
  static constexpr int no_coordinate = -1;
  static constexpr int many_coordinates = -2;

  Kind kind = Kind::number;
  std::string_view text{};
  std::string_view function{};  ///< of a call, by its main name
  std::string_view joint{};     ///< the operator between this operand and the one before
  std::vector<Syntax> operands{};
  int coordinate = no_coordinate;         ///< the one named coordinate that it depends on, from 0
  std::optional<Scaled> value{};          ///< if it is a finite constant
  bool beyond_double = false;             ///< it needs a constant outside the range of a double
  std::shared_ptr<const Spline> table{};  ///< of a call that has no `function`
  bool has_table = false;                 ///< here or in an operand
};

/// Sets the coordinate, the value, `beyond_double` and `has_table` of a new node.
void derive_from_operands(Syntax& node);

/// The named coordinates of a node in increasing order, or all of them if it runs over them.
[[nodiscard]] std::vector<int> coordinates_of(const Syntax& node, int dim);

/// The input error for a name or a sum that the scope lacks. Another scope may have it.
struct OutOfScope : Error {
  explicit OutOfScope(const std::string& message) : Error(Kind::input, message) {}
};

/// Parses text that has been through plain_formula, and folds its constants. Throws an input error that names the
/// option.
[[nodiscard]] Syntax parse_syntax(std::string_view text, const Scope& scope);

}  // namespace htwave

#include "specification/sides.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>

#include "algebra/formula.hpp"
#include "core/fail.hpp"
#include "problem/validation.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

constexpr double face_resolution = 1e-9;  // of the side; a place this near to an end means that end

/// Calls set(side, item) for each side, with the one item of the list or with its own.
template <class Parse, class Set>
void set_each(std::vector<Side>& sides, std::string_view list, std::string_view option, Parse parse, Set set) {
  const std::vector<std::string_view> items = split(list, ',');
  if (items.size() != 1 && items.size() != sides.size()) {
    refuse("{}: {} has {} items; give one, or one for each of the {} coordinates", option, quote(list), items.size(),
           sides.size());
  }
  const auto first = parse(items[0]);
  for (std::size_t i = 0; i < sides.size(); ++i) set(sides[i], i == 0 || items.size() == 1 ? first : parse(items[i]));
}

std::array<double, 2> parse_interval(std::string_view text, const Scope& scope) {
  const std::vector<std::string_view> ends = split(text, ':');
  if (ends.size() != 2) refuse("--box: {} is not an interval LO:HI", quote(text));
  return {parse_real(ends[0], scope), parse_real(ends[1], scope)};
}

std::array<Boundary, 2> parse_faces(std::string_view text) {
  const std::string letters = face_letters(text);
  constexpr std::string_view kinds = "dnrp";  // in the order of Boundary
  if (letters.size() != 2 || letters.find_first_not_of(kinds) != std::string::npos) {
    refuse("--boundary: {} is not two of the letters D, N and R, or PP, or a name such as Dirichlet", quote(text));
  }
  return {static_cast<Boundary>(kinds.find(letters[0])), static_cast<Boundary>(kinds.find(letters[1]))};
}

/// Calls set(i, end) for the faces that `takes` accepts, and says whether there were any.
bool each_face(std::span<const Side> sides, bool (*takes)(Boundary), const std::function<void(int, int)>& set) {
  bool found = false;
  for (int i = 0; i < std::ssize(sides); ++i) {
    for (int end = 0; end < 2; ++end) {
      if (!takes(sides[i].boundary[end])) continue;
      set(i, end);
      found = true;
    }
  }
  return found;
}

/// A function of the whole point, of i and of side, on the faces that `takes` accepts.
std::vector<FaceFlux> face_functions(std::span<const Side> sides, bool (*takes)(Boundary), std::string_view text,
                                     Scope scope) {
  scope.i = scope.side = scope.is_load = false;
  // One function for all faces keeps the ranks low, unless it depends on the face.
  try {
    return {{parse_source(text, scope, sides).terms}};
  } catch (const Error&) {
    std::vector<FaceFlux> each;
    each_face(sides, takes, [&](int i, int end) {
      scope.face = {i + 1, end};
      each.push_back({parse_source(text, scope, sides).terms, i, end});
    });
    return each;
  }
}

bool is_robin(Boundary face) { return face == Boundary::robin; }

void set_robin(std::vector<Side>& sides, std::string_view text, Scope scope) {
  scope.i = scope.side = true;
  const Formula h = text.empty() ? Formula(0) : parse_formula(text, scope);
  const bool used = each_face(sides, is_robin, [&](int i, int end) { sides[i].robin[end] = h(0, i + 1, end); });
  if (used && text.empty()) refuse("--robin is required, since --boundary has an R face");
  if (!used && !text.empty()) refuse("--robin: it has no effect, since --boundary has no R face");
}

}  // namespace

std::string face_letters(std::string_view text) {
  const std::string word = lower_case(text);
  const bool is_name = word == "dirichlet" || word == "neumann" || word == "robin" || word == "periodic";
  return is_name || (word.size() == 1 && word != "p") ? std::string(2, word[0]) : word;
}

std::vector<Side> make_sides(const Specification& specification, const Scope& scope) {
  std::vector<Side> sides(specification.dim);
  set_each(
      sides, specification.box, "--box",
      [&](std::string_view text) { return parse_interval(text, scope.for_option("--box")); },
      [](Side& side, std::array<double, 2> ends) {
        side = {ends[0], ends[1]};
      });
  set_each(sides, specification.boundary, "--boundary", parse_faces,
           [](Side& side, std::array<Boundary, 2> faces) { side.boundary = faces; });
  set_robin(sides, specification.robin, scope.for_option("--robin"));
  return sides;
}

void set_fluxes(Problem& problem, std::string_view text, Scope scope) {
  scope.i = scope.side = true;
  bool nonzero = true;
  bool used = false;
  if (needs_whole_point(text, scope)) {
    problem.fluxes = face_functions(problem.sides, takes_flux, text, scope);
    used = each_face(problem.sides, takes_flux, [](int, int) {});
  } else {
    const Formula flux = parse_formula(text, scope);
    used =
        each_face(problem.sides, takes_flux, [&](int i, int end) { problem.sides[i].flux[end] = flux(0, i + 1, end); });
    nonzero = false;
    each_face(
        problem.sides, [](Boundary) { return true; },
        [&](int i, int end) { nonzero = nonzero || flux(0, i + 1, end) != 0; });
  }
  if (nonzero && !used) refuse("--neumann: it has no effect, since --boundary has no N face, and no R face");
}

void set_ambient(Problem& problem, std::string_view text, const Scope& scope) {
  if (!each_face(problem.sides, is_robin, [](int, int) {}))
    refuse("--ambient: it has no effect, since --boundary has no R face");
  problem.ambient = face_functions(problem.sides, is_robin, text, scope);
  if (problem.ambient.size() < 2) return;
  const auto is_insulated = [&](const FaceFlux& own) { return problem.sides[own.coordinate].robin.at(own.end) == 0; };
  if (!std::ranges::all_of(problem.ambient, is_insulated)) std::erase_if(problem.ambient, is_insulated);
}

Face parse_face(std::string_view text, const Scope& scope, std::span<const Side> sides) {
  const std::vector<std::string_view> parts = split(text, '=');
  const std::string name = lower_case(parts[0]);
  const std::size_t letter =
      name.size() == 1 && sides.size() <= 3 ? std::string_view("xyz").find(name) : std::string::npos;
  const bool is_numbered = name.starts_with('x') && is_digits(name.substr(1));
  if (parts.size() != 2 || parts[1].empty() || !(is_numbered || letter != std::string::npos))
    refuse("{}: {} is no face; write a coordinate and one of its ends, as in x1={}", scope.option, quote(text),
           sides[0].upper);
  const double number = is_numbered ? to_number(name.substr(1)).value_or(0) : static_cast<double>(letter + 1);
  if (number < 1 || number > static_cast<double>(sides.size()))
    refuse("{}: {} names no coordinate, since --dim is {}", scope.option, quote(text), sides.size());
  const int i = static_cast<int>(number) - 1;
  const double place = parse_real(parts[1], scope);
  const double resolution = face_resolution * (sides[i].upper - sides[i].lower);
  if (std::abs(place - sides[i].lower) <= resolution) return {i, 0};
  if (std::abs(place - sides[i].upper) <= resolution) return {i, 1};
  refuse("{}: {} is no face of the box; those of x{} are at {} and {}", scope.option, quote(text), i + 1,
         sides[i].lower, sides[i].upper);
}

}  // namespace htwave

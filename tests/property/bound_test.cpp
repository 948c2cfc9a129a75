// Random problems with thresholds, peaks, layers and shifted boxes, against their exact values.
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <gtest/gtest.h>

#include <random>

#include "draws.hpp"
#include "exact.hpp"
#include "solver/adjoint.hpp"
#include "specification/specification.hpp"

namespace htwave {
namespace {

using exact::Real;

constexpr int quick_draws = 40;
constexpr Real exact_accuracy = 1e-11;  // relative, of the exact values

/// A function as the user writes it, and as the exact solution takes it.
struct Data {
  std::string text;
  exact::Function function;
};

class Draw {
 public:
  explicit Draw(int seed) : random_(seed), dim_(1 + seed % 3) {
    specification.dim = dim_;
    settings.method = chance(0.5) ? Method::galerkin : Method::richardson;
    settings.tolerance = between_powers(dim_ == 3 ? -2.5 : -6 + dim_, -1.5);
    settings.max_iterations = 200;
    draw_box();
    is_layered = dim_ == 1 && chance(0.4);
    if (is_layered) {
      draw_layer();
      load = density = {"1", {whole()}};
    } else {
      load = draw_data(dim_ == 2 && chance(0.06));
      density = draw_data(false);
    }
  }

  [[nodiscard]] Real response(const Data& to) const {
    return is_layered ? exact::layered_response(equation) : exact::response(equation, load.function, to.function);
  }

  [[nodiscard]] std::string options() const {
    const Specification& given = specification;
    return fmt::format(
        "--dim {} --box {} --boundary {} --reaction {} --weight '{}' --potential '{}' --rhs '{}' --quantity '{}' --tol "
        "{} --method {}",
        dim_, given.box, given.boundary, given.reaction, given.weight, given.potential, load.text, density.text,
        settings.tolerance, settings.method == Method::galerkin ? "galerkin" : "richardson");
  }

  Specification specification;
  Settings settings;
  exact::Equation equation;
  bool is_layered = false;
  Data load;
  Data density;

 private:
  double between(double lower, double upper) { return lower + (upper - lower) * std::ldexp(random_(), -32); }
  double between_powers(double lower, double upper) { return std::pow(10, between(lower, upper)); }
  bool chance(double share) { return between(0, 1) < share; }
  [[nodiscard]] double length(int i) const { return equation.sides[i].upper - equation.sides[i].lower; }

  /// Often next to a dyadic point, where samples are blind.
  double place(int i) {
    double share = between(0.1, 0.9);
    if (chance(0.3)) share = std::round(8 * share) / 8 + (chance(0.5) ? 1 : -1) * between_powers(-8, -2);
    return equation.sides[i].lower + share * length(i);
  }

  void draw_box() {
    const double scale = between_powers(-2, 2);
    const double reaction = chance(0.3) ? between_powers(-1, 1) / (scale * scale) : 0;
    std::vector<std::string> box;
    std::vector<std::string> faces;
    for (int i = 0; i < dim_; ++i) {
      const double lower = chance(0.4) ? 0 : scale * between(-1, 1) * between_powers(0, 2);
      Side side{lower, lower + scale * between(0.5, 1.5)};
      faces.emplace_back("DD");
      for (int end = 0; end < 2; ++end) {
        if (!chance(0.25) || (i == 0 && faces[0] == "ND" && reaction == 0)) continue;
        side.boundary.at(end) = Boundary::neumann;
        faces.back()[end] = 'N';
      }
      box.push_back(fmt::format("{}:{}", side.lower, side.upper));
      equation.sides.push_back(side);
      equation.pieces.push_back({{side.upper, 1, static_cast<Real>(reaction) / dim_}});
    }
    specification.box = fmt::format("{}", fmt::join(box, ","));
    specification.boundary = fmt::format("{}", fmt::join(faces, ","));
    specification.reaction = fmt::format("{}", reaction);
  }

  /// A thin layer in the weight or in the potential.
  void draw_layer() {
    const double centre = place(0);
    const double radius = length(0) * between_powers(-7, -1.2);
    std::vector<exact::Piece>& pieces = equation.pieces[0];
    pieces = {pieces[0], pieces[0], pieces[0]};
    pieces[0].end = static_cast<Real>(centre) - radius;
    pieces[1].end = static_cast<Real>(centre) + radius;
    const std::string inside = fmt::format("abs(x-({}))<{}", centre, radius);
    if (chance(0.5)) {
      const double weight = between_powers(-1.5, 1.5);
      specification.weight = fmt::format("{} ? {} : 1", inside, weight);
      pieces[1].conductivity = static_cast<Real>(weight) * weight;
    } else {
      const double potential = between_powers(-1, 1.5) / (radius * length(0));
      specification.potential = fmt::format("{}*({})", potential, inside);
      pieces[1].potential += potential;
    }
    settings.method = Method::galerkin;  // Richardson would crawl at such contrasts
  }

  [[nodiscard]] exact::Product whole() const {
    exact::Product product;
    for (const Side& side : equation.sides) product.bumps.push_back({side.lower, side.upper});
    return product;
  }

  /// A bump in each coordinate, of about unit integral, perhaps on a constant. If `entangled`, it is written so that
  /// it does not separate.
  Data draw_data(bool entangled) {
    exact::Product product = whole();
    std::string conditions = "1";
    std::string peaks;
    for (int i = 0; i < dim_; ++i) {
      exact::Bump& bump = product.bumps[i];
      const double centre = place(i);
      const double width = length(i) * between_powers(entangled ? -3 : (i == 0 ? -7 : -2.5), -2);
      if (chance(0.4)) {
        const bool below = chance(0.5);
        (below ? bump.upper : bump.lower) = centre;
        conditions += fmt::format(" && x{}{}{}", i + 1, below ? '<' : '>', centre);
      } else if (chance(0.5)) {
        bump = {static_cast<Real>(centre) - width, static_cast<Real>(centre) + width};
        conditions += fmt::format(" && abs(x{}-({}))<{}", i + 1, centre, width);
      } else {
        bump = {centre, centre, width};
        peaks += fmt::format("*exp(-((x{}-({}))/{})^2)", i + 1, centre, width);
      }
      product.height *= length(i) / (bump.width + bump.upper - bump.lower);
    }
    const auto height = static_cast<double>(product.height);
    product.height = height;
    const std::string shape = fmt::format("({}){}", conditions, peaks);
    Data data{fmt::format("{}*{}", height, entangled ? "min(" + shape + ",2)" : shape), {product}};
    if (entangled) settings.tolerance = std::max(settings.tolerance, 1e-2);
    if (chance(0.4)) {
      data.text += "+1";
      data.function.push_back(whole());
    }
    return data;
  }

  std::mt19937 random_;
  int dim_;
};

void expect_encloses(const Interval& interval, Real value, Real scale) {
  EXPECT_LE(interval.lower.value(), value + exact_accuracy * scale);
  EXPECT_GE(interval.upper.value(), value - exact_accuracy * scale);
}

/// Returns whether the tolerance was reached.
bool check(Draw& draw, const Communicator& comm) {
  draw.specification.rhs = draw.load.text;
  Definitions none;
  Problem problem = make_problem(draw.specification, none);
  const Source density = parse_source(draw.density.text, {.dim = problem.dim, .option = "--quantity"}, problem.sides);
  Solver solver(comm, std::move(problem), draw.settings);
  const Outcome outcome = solver.outcome(finish(solver));
  EXPECT_EQ(outcome.rigour, Rigour::enclosed);
  const Real energy = draw.response(draw.load);
  expect_encloses(outcome.energy, energy, energy);
  const Real squared_error = 1 - exact::gain(draw.equation, draw.load.function, outcome.function) / energy;
  EXPECT_LE(outcome.error_lower * outcome.error_lower, squared_error + exact_accuracy);
  EXPECT_GE(outcome.error_upper * outcome.error_upper, squared_error - exact_accuracy);
  Adjoint adjoint(solver, density);
  const Real value = draw.response(draw.density);
  expect_encloses(adjoint.enclosure(finish(adjoint)).interval, value, std::abs(value));
  return outcome.reason == StopReason::converged;
}

TEST(Bound, HoldsForRandomThresholdsPeaksLayersAndBoxes) {
  const Communicator comm(MPI_COMM_SELF);
  const int first = from_environment("HTWAVE_FIRST_DRAW", 0);
  const int draws = from_environment("HTWAVE_DRAWS", quick_draws);
  int converged = 0;
  for (int seed = first; seed < first + draws; ++seed) {
    Draw draw(seed);
    SCOPED_TRACE(fmt::format("draw {}: {}", seed, draw.options()));
    bool reached = false;
    EXPECT_NO_THROW(reached = check(draw, comm));
    if (!reached) fmt::print("draw {} fell short: {}\n", seed, draw.options());
    converged += reached ? 1 : 0;
  }
  fmt::print("{} of {} draws reached their tolerance\n", converged, draws);
  EXPECT_GE(converged, 0.85 * draws);  // a bound of 1 would be true, too
}

}  // namespace
}  // namespace htwave

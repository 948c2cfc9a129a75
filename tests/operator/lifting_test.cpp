#include "support/plane_problems.hpp"

namespace htwave {
namespace {

struct BoundaryData {
  std::string text;
  std::array<PlaneFunction, 3> value_and_slopes;
};

std::vector<BoundaryData> boundary_data() {
  const auto zero = [](double, double) { return 0.0; };
  const auto one = [](double, double) { return 1.0; };
  const auto growth = [](double x, double y) { return std::exp(4 * x) * std::cos(y); };
  return {
      {"1", {one, zero, zero}},
      {"x1+x2", {[](double x, double y) { return x + y; }, one, one}},
      {"abs(x1-0.5)",
       {[](double x, double) { return std::abs(x - 0.5); }, [](double x, double) { return x < 0.5 ? -1. : 1.; }, zero}},
      {"exp(4*x1)*cos(x2)",
       {growth, [=](double x, double y) { return 4 * growth(x, y); },
        [](double x, double y) { return -std::exp(4 * x) * std::sin(y); }}},
      {"sin(5*x1*x2)",
       {[](double x, double y) { return std::sin(5 * x * y); },
        [](double x, double y) { return 5 * y * std::cos(5 * x * y); },
        [](double x, double y) { return 5 * x * std::cos(5 * x * y); }}}};
}

/// The data, in the units of the solution, less the lifting.
PlaneSamples misfit(const PlaneProblem& problem, const Load& load, const BoundaryData& data) {
  PlaneSamples samples = problem.rule.samples(load.lifting.value().function);
  const double unit = Scaled(1, problem.op.exponent() - load.exponent).value();
  const Vector& points = problem.rule.points;
  auto exact = data.value_and_slopes.begin();
  for (Matrix* part : {&samples.values, &samples.slopes[0], &samples.slopes[1]}) {
    for (Size i = 0; i < part->rows(); ++i) {
      for (Size j = 0; j < part->columns(); ++j) (*part)(i, j) = unit * (*exact)(points[i], points[j]) - (*part)(i, j);
    }
    ++exact;
  }
  return samples;
}

TEST(Lifting, HasItsImageInTheLoadAndBoundsItsError) {
  const std::vector<BoundaryData> all = boundary_data();
  for (unsigned seed = 0; seed < 40; ++seed) {
    SCOPED_TRACE(seed);
    const BoundaryData& data = all[seed % all.size()];
    PlaneProblem problem(seed, data.text);
    const Load load = make_load(problem.op, problem.valid.problem, {}, seed % 2 == 0 ? 1e-2 : 1e-5);
    const Lifting& lifting = load.lifting.value();
    const PlaneSamples lifted = problem.rule.samples(lifting.function);
    const CellTensor test = problem.random_function(true);
    const double image = problem.form(lifted, problem.rule.samples(test));
    EXPECT_NEAR(Residual(problem.op, load, nullptr).at(test), image, 1e-7 * (1 + std::abs(image)));

    const auto shifted_norm = [&](const PlaneSamples& w) {
      return std::sqrt(std::abs(problem.form(w, w) + lifting.shift * problem.mass(w, w)));
    };
    const double rounding = 1e-13 * std::sqrt(problem.mass(lifted, lifted));
    const PlaneSamples error = misfit(problem, load, data);
    EXPECT_LE(std::sqrt(problem.mass(error, error)), lifting.l2_error + rounding);
    EXPECT_LE(shifted_norm(error), lifting.shifted_error() + 100 * rounding);
    EXPECT_LE(shifted_norm(lifted), lifting.roots * lifting.size + 100 * rounding);
    const PlaneSamples inner = problem.rule.samples(test);
    EXPECT_LE(shifted_norm(inner), (1 + 1e-12) * lifting.stretch * std::sqrt(problem.form(inner, inner)));
  }
}

}  // namespace
}  // namespace htwave

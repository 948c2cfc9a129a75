#include "operator/weight_choice.hpp"

#include <fmt/format.h>
#include <gtest/gtest.h>

#include <numbers>
#include <sstream>

#include "operator/model_spectrum.hpp"
#include "operator/norm_weight.hpp"
#include "specification/specification.hpp"

namespace htwave {
namespace {

/// From words of the form option=text, with a multiple of the identity as the diffusion.
ValidProblem drift_problem(double diffusion, const std::string& options) {
  Specification specification;
  std::istringstream words(options);
  for (std::string word; words >> word;)
    set_text(specification, word.substr(0, word.find('=')), word.substr(word.find('=') + 1));
  for (int i = 0; i < specification.dim; ++i) specification.diffusion_entries.push_back({i, i, diffusion});
  Definitions definitions = make_definitions(specification);
  return validate(make_problem(specification, definitions));
}

/// psi_i' of the first candidate at x. All candidates must be accepted, and 1 must be one of them.
Vector chosen_slopes(double diffusion, const std::string& options, double x = 1) {
  const ValidProblem valid = drift_problem(diffusion, options);
  const std::vector<std::string> texts = norm_weight_candidates(valid);
  EXPECT_LE(texts.size(), 3U);
  EXPECT_EQ(std::ranges::count(texts, "1"), 1);
  std::vector<NormWeight> weights;
  weights.reserve(texts.size());
  for (const std::string& text : texts)
    weights.push_back(
        norm_weight_of(drift_problem(diffusion, fmt::format("{} norm-weight={}", options, text)).problem));
  Vector slopes(valid.problem.dim);
  for (std::size_t i = 0; i < weights[0].slopes.size(); ++i) slopes[i] = weights[0].slopes[i].callable()(x);
  return slopes;
}

double estimated_eigenvalue(const ValidProblem& valid, const WeightShape& shape) {
  const DriftModel model = drift_model(valid.problem);
  std::vector<LineGround> grounds;
  grounds.reserve(model.lines.size());
  for (const DriftLine& line : model.lines) grounds.push_back(line_ground(line, shape, model.is_solenoidal));
  return model_eigenvalue(model, std::vector(grounds.size(), shape), grounds);
}

TEST(WeightChoice, EstimatesEigenvaluesThatAreKnown) {
  // The symmetric part is -Laplace / 2 + x'Wx - d / 2, where W has a - a^2 / 2 on its diagonal and -a / 4 beside it.
  const double a = 0.8;
  double chain = -3;
  for (int k = 1; k <= 6; ++k) chain += std::sqrt((a - a * a / 2 - a / 2 * std::cos(k * std::numbers::pi / 7)) / 2);
  EXPECT_NEAR(estimated_eigenvalue(drift_problem(0.5, "dim=6 box=-9:9 drift=0.5*x[i-1]-x"), {a}), chain, 0.01);
  // The full tilt makes a constant field symmetric.
  EXPECT_NEAR(estimated_eigenvalue(drift_problem(0.1, "dim=1 convection=1"), {.tilt = -5}),
              0.1 * square(std::numbers::pi) + 2.5, 1e-4);
  EXPECT_NEAR(estimated_eigenvalue(drift_problem(0.02, "dim=1 boundary=NN drift=-1 reaction=1"), {.tilt = 25}), 1,
              0.02);
}

TEST(WeightChoice, KeepsThePlainNormWhereItIsCoercive) {
  for (const char* options :
       {"dim=2 convection=1", "dim=2 boundary=DN convection=1", "dim=2 drift=x",
        "dim=2 box=-1:1 convection=x*y^2,-y^3/3", "dim=2 box=-1:1 convection=y*(1-x^2),x*(y^2-1)"})
    EXPECT_EQ(chosen_slopes(0.002, options), Vector(2)) << options;
}

TEST(WeightChoice, FollowsAConfiningDrift) {
  const std::string evolution = " rhs=0 until=4 initial=prod(exp(-3*x^2))";
  for (const std::string& rest : {evolution, std::string(" reaction=1 rhs=prod(exp(-3*x^2))")}) {
    for (const double slope : chosen_slopes(0.5, "dim=20 box=-8:8 drift=0.3*x[i+1]-x" + rest))
      EXPECT_NEAR(slope, 0.9, 0.06);
  }
  // The steady variances of this shear are 3 and 1, and the balanced slopes at 1 are half their reciprocals.
  const Vector shear = chosen_slopes(0.5, "dim=2 box=-12:12 drift=x2-x1/2,-x2/2" + evolution);
  EXPECT_NEAR(shear[0], 0.14, 0.03);
  EXPECT_NEAR(shear[1], 0.48, 0.05);
  EXPECT_NEAR(chosen_slopes(0.5, "dim=3 box=-2:2 convection=x")[2], -0.95, 0.06);
  EXPECT_GT(chosen_slopes(0.25, "dim=2 box=-3:3 drift=x-x^3" + evolution)[0], 0.5);
  // The mean over the parameter and the time is 1 - x.
  const Vector shifted =
      chosen_slopes(0.5, "dim=2 box=-6:6 boundary=PP,DD parameters=1 drift=1,t/2-(1+p1/2)*x2" + evolution, 2);
  EXPECT_EQ(shifted[0], 0);
  EXPECT_NEAR(shifted[1], 0.9, 0.1);
}

TEST(WeightChoice, LeavesWideDataAModestNorm) {
  for (const char* initial : {"prod(exp(-x^2/4))", "1/cosh((x1^2+x2^2)/4)"}) {
    const double slope =
        chosen_slopes(0.5, std::string("dim=2 box=-12:12 drift=-x rhs=0 until=3 initial=") + initial)[0];
    EXPECT_NEAR(slope, 0.4, 0.1) << initial;
  }
}

// The bound grows like exp((1 - a)^2 T / (4 K)), and the tilt a / (2 K) costs that much: a = 1 - 1 / T.
TEST(WeightChoice, TiltsForLongTimesOnly) {
  const std::string settling = "dim=2 box=500:501 boundary=NN drift=0,-1 rhs=0 initial=1 until=";
  EXPECT_EQ(chosen_slopes(0.025, settling + "0.2"), Vector(2));
  const Vector slopes = chosen_slopes(0.025, settling + "5");
  EXPECT_EQ(slopes[0], 0);
  EXPECT_NEAR(slopes[1], 16, 0.5);
}

}  // namespace
}  // namespace htwave

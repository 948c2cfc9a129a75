// The weight is a DriftModel's balanced one, with each coordinate's psi multiplied by a strength. A search over the
// strengths trades the lowest eigenvalue of the symmetric part against what the weight does to the norm.
#include "operator/weight_choice.hpp"

#include <fmt/format.h>

#include <map>

#include "operator/model_spectrum.hpp"
#include "parallel/decisions.hpp"

namespace htwave {
namespace {

/// The strengths that a search tries first. It then narrows the gap around the best.
constexpr double strength_spacing = 0.15;
constexpr int strength_steps = 9;
constexpr int strength_halvings = 4;
/// Up to this dimension each coordinate gets a strength of its own.
constexpr int most_single_strengths = 8;
/// Of psi along a side: less is left out, and more is cut, to stay well below what norm_weight_of() refuses.
constexpr std::array psi_variations{1e-2, 150.0};
/// 1 is clearly coercive if the first-order terms leave this share of the lowest eigenvalue.
constexpr double clear_eigenvalue_share = 0.25;
// The costs below are logarithms of factors in the error bound.
constexpr double falling_cost = 0.25;  // of a falling Gaussian in one coordinate, at full strength
constexpr double stationary_cost_share = 0.5;
constexpr double incoercive_cost = 1e4;
/// A simpler weight is preferred unless it costs this much more.
constexpr double plain_preference = 0.5;
constexpr double uniform_preference = 0.1;
/// A tilt is written about the centre if it would be larger than this at a face.
constexpr double largest_plain_tilt = 300;

using WeightShapes = std::vector<WeightShape>;

double with_three_digits(double x) {
  if (!std::isnormal(x)) return 0;
  const double unit = std::pow(10.0, std::floor(std::log10(std::abs(x))) - 2);
  return std::round(x / unit) * unit;
}

/// As it will be written: rho has three digits in its numbers, and the centre as many as the width of rho needs.
WeightShape written_shape(WeightShape shape, const Side& side) {
  const double length = side.upper - side.lower;
  if (std::abs(shape.curvature) * square(length) < psi_variations[0]) shape = {0, side.lower + length / 2, shape.tilt};
  if (std::abs(shape.tilt) * length < psi_variations[0]) shape.tilt = 0;
  const double share = std::min(1.0, psi_variations[1] / shape.variation(side));
  const double width = std::min(length, 1 / std::sqrt(std::abs(share * shape.curvature)));
  const double unit = std::pow(10.0, std::floor(std::log10(width)) - 1);
  return {with_three_digits(share * shape.curvature), std::round(shape.centre / unit) * unit + 0.0,
          with_three_digits(2 * share * shape.tilt) / 2};
}

/// The logarithm of |e^psi f| |e^-psi|, the product that bounds the integral of f.
double log_norm_product(const DriftLine& line, const Vector& f, const WeightShape& shape) {
  double data = 0;
  double dual = 0;
  for (std::size_t k = 0; k < line.mesh.size(); ++k) {
    const double mass = line.mesh[std::min(k + 1, line.mesh.size() - 1)] - line.mesh[k == 0 ? 0 : k - 1];
    const double rho = std::exp(2 * shape.psi(line.mesh[k]));
    data += mass * rho * square(f[k]);
    dual += mass / rho;
  }
  return (std::log(data) + std::log(dual)) / 2;
}

/// How much less an error in the weighted norm says than one in the plain norm. A growing Gaussian may say more.
double distortion_cost(const DriftLine& line, const WeightShape& shape) {
  if (shape.is_flat()) return 0;
  if (shape.tilt != 0) return shape.variation(line.side);
  if (shape.curvature < 0) return falling_cost * shape.curvature / line.balanced.curvature;
  // The solution moves from the data towards the steady state.
  const auto cost = [&](const Vector& f) { return log_norm_product(line, f, shape) - log_norm_product(line, f, {}); };
  return std::max(cost(line.data), cost(line.steady));
}

class WeightSearch {
 public:
  struct Score {
    double eigenvalue = 0;
    double distortion = 0;  ///< summed over the coordinates
    double strength = 0;    ///< the mean
  };
  using Cost = std::function<double(const Score&)>;

  explicit WeightSearch(const DriftModel& model) : model_(&model) {}

  [[nodiscard]] Score score(const WeightShapes& shapes) {
    Score score;
    std::vector<LineGround> grounds;
    for (std::size_t i = 0; i < shapes.size(); ++i) {
      const DriftLine& line = model_->lines[i];
      const WeightShape& shape = shapes[i];
      const auto [entry, is_new] = known_.try_emplace({i, shape.curvature, shape.centre, shape.tilt});
      if (is_new) entry->second = {line_ground(line, shape, model_->is_solenoidal), distortion_cost(line, shape)};
      grounds.push_back(entry->second.first);
      score.distortion += entry->second.second;
      if (!shape.is_flat())
        score.strength +=
            shape.variation(line.side) / line.balanced.variation(line.side) / static_cast<double>(shapes.size());
    }
    score.eigenvalue = model_eigenvalue(*model_, shapes, grounds);
    return score;
  }

  [[nodiscard]] WeightShapes cheapest(const Cost& cost) {
    WeightShapes shapes(model_->lines.size());
    for (const std::vector<int>& group : groups()) improve(shapes, group, cost);
    const WeightShapes uniform = averaged(shapes);
    return cost(score(uniform)) <= cost(score(shapes)) + uniform_preference ? uniform : shapes;
  }

 private:
  /// The coordinates that share a strength, in the order of the search: all, those of each kind, and single ones.
  [[nodiscard]] std::vector<std::vector<int>> groups() const {
    std::vector<int> all;
    std::map<int, std::vector<int>> kinds;
    for (int i = 0; i < std::ssize(model_->lines); ++i) {
      const WeightShape shape = written_shape(model_->lines[i].balanced, model_->lines[i].side);
      if (shape.is_flat()) continue;
      all.push_back(i);
      kinds[shape.tilt != 0 ? 0 : (shape.curvature > 0 ? 1 : -1)].push_back(i);
    }
    if (all.empty()) return {};
    std::vector<std::vector<int>> groups{all};
    for (const auto& [kind, members] : kinds) {
      if (kinds.size() > 1) groups.push_back(members);
    }
    if (all.size() == 1 || model_->lines.size() > most_single_strengths) return groups;
    for (int sweep = 0; sweep < 2; ++sweep) {
      for (const int i : all) groups.push_back({i});
    }
    return groups;
  }

  /// Gives a group its best common strength, if that lowers the cost.
  void improve(WeightShapes& shapes, const std::vector<int>& group, const Cost& cost) {
    double least = cost(score(shapes));
    WeightShapes trial = shapes;
    std::pair best(std::numeric_limits<double>::infinity(), 0.0);  // the cost and the strength
    const auto attempt = [&](double strength) {
      if (strength < 0) return;
      for (const int i : group) {
        const auto [curvature, centre, tilt] = model_->lines[i].balanced;
        trial[i] = written_shape({strength * curvature, centre, strength * tilt}, model_->lines[i].side);
      }
      const double own = cost(score(trial));
      if (own < best.first) best = {own, strength};
      if (!(own < least)) return;
      least = own;
      shapes = trial;
    };
    for (int step = 0; step <= strength_steps; ++step) attempt(step * strength_spacing);
    for (int halving = 1; halving <= strength_halvings; ++halving) {
      const double middle = best.second;
      for (const double sign : {-1.0, 1.0}) attempt(middle + sign * std::ldexp(strength_spacing, -halving));
    }
  }

  /// One shape for all coordinates, if they are alike. The solver then fits each function once.
  [[nodiscard]] WeightShapes averaged(const WeightShapes& shapes) const {
    WeightShape mean{.centre = shapes[0].centre};
    const Side& side = model_->lines[0].side;
    for (std::size_t i = 0; i < shapes.size(); ++i) {
      const WeightShape& shape = shapes[i];
      const Side& own = model_->lines[i].side;
      if (shape.is_flat() || shape.centre != mean.centre || shape.curvature * shapes[0].curvature < 0 ||
          (shape.tilt == 0) != (shapes[0].tilt == 0) || own.lower != side.lower || own.upper != side.upper)
        return shapes;
      mean.curvature += shape.curvature / static_cast<double>(shapes.size());
      mean.tilt += shape.tilt / static_cast<double>(shapes.size());
    }
    return WeightShapes(shapes.size(), written_shape(mean, side));
  }

  const DriftModel* model_;
  std::map<std::tuple<std::size_t, double, double, double>, std::pair<LineGround, double>> known_;
};

/// Of the model without b and v, and with the plain norm.
double diffusive_eigenvalue(DriftModel model) {
  for (DriftLine& line : model.lines) std::ranges::fill(line.difference, 0);
  return WeightSearch(model).score(WeightShapes(model.lines.size())).eigenvalue;
}

std::vector<WeightShapes> ranked_shapes(const Problem& problem) {
  using Score = WeightSearch::Score;
  const DriftModel model = drift_model(problem);
  WeightSearch search(model);
  const WeightShapes plain(problem.dim);
  if (problem.evolution) {
    const double time = problem.evolution->until / model.capacity;
    const auto cost = [&](const Score& score) { return score.distortion - score.eigenvalue * time; };
    const WeightShapes best = search.cheapest(cost);
    if (cost(search.score(plain)) <= cost(search.score(best)) + plain_preference) return {plain, best};
    return {best, plain};
  }
  // Coercivity is a must, so the distortion counts by its logarithm only.
  const WeightShapes mild = search.cheapest([](const Score& score) {
    if (!(score.eigenvalue > 0)) return incoercive_cost - std::asinh(score.eigenvalue);
    return stationary_cost_share * (score.strength + std::log1p(std::max(score.distortion, 0.0))) -
           std::log(score.eigenvalue);
  });
  if (search.score(plain).eigenvalue > clear_eigenvalue_share * std::abs(diffusive_eigenvalue(model)))
    return {plain, mild};
  const WeightShapes safest = search.cheapest([](const Score& score) {
    return score.eigenvalue > 0 ? -std::log(score.eigenvalue) : incoercive_cost - std::asinh(score.eigenvalue);
  });
  return {mild, safest, plain};
}

/// 2 psi in a variable, with a leading sign; empty if it is flat.
std::string exponent_text(const WeightShape& shape, const Side& side, const std::string& x) {
  const std::string centred = shape.centre == 0 ? x : fmt::format("({}{:+.12g})", x, -shape.centre);
  const bool is_far = 2 * std::abs(shape.tilt) * std::max(-side.lower, side.upper) > largest_plain_tilt;
  std::string text;
  if (shape.curvature != 0) text += fmt::format("{:+.3g}*{}^2", shape.curvature, centred);
  if (shape.tilt != 0) text += fmt::format("{:+.3g}*{}", 2 * shape.tilt, is_far ? centred : x);
  return text;
}

std::string weight_text(const WeightShapes& shapes, std::span<const Side> sides) {
  const auto exponential = [](const std::string& sum) {
    return fmt::format("exp({})", sum.substr(sum[0] == '+' ? 1 : 0));
  };
  const std::string first = exponent_text(shapes[0], sides[0], "x");
  bool is_uniform = true;
  std::string sum;
  for (std::size_t i = 0; i < shapes.size(); ++i) {
    is_uniform = is_uniform && exponent_text(shapes[i], sides[i], "x") == first;
    sum += exponent_text(shapes[i], sides[i], fmt::format("x{}", i + 1));
  }
  if (sum.empty()) return "1";
  return is_uniform ? fmt::format("prod({})", exponential(first)) : exponential(sum);
}

}  // namespace

std::vector<std::string> norm_weight_candidates(const ValidProblem& valid) {
  const Problem& problem = valid.problem;
  if (!has_first_order_terms(problem)) return {"1"};
  const Vector numbers = decided([&] {
    Vector all;
    for (const WeightShapes& shapes : ranked_shapes(problem)) {
      for (const auto& [curvature, centre, tilt] : shapes) all.insert(all.end(), {curvature, centre, tilt});
    }
    return all;
  });
  std::vector<std::string> texts;
  for (NumberReader reader(numbers); !reader.is_at_end();) {
    WeightShapes shapes(problem.dim);
    for (WeightShape& shape : shapes) shape = {reader.number(), reader.number(), reader.number()};
    const std::string text = weight_text(shapes, problem.sides);
    if (std::ranges::find(texts, text) == texts.end()) texts.push_back(text);
  }
  return texts;
}

}  // namespace htwave

// The fits of the bonds are sums of products, so their product is a train of exact cores at Gauss points. That train is
// truncated, and then folded into the tree from the leaves up.
#include "function/bonded_term.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "function/local_fit.hpp"
#include "function/measure.hpp"
#include "function/resolve_coefficient.hpp"
#include "function/source_terms.hpp"
#include "function/sparse_sum.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "space/gauss_values.hpp"
#include "space/messages.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double bond_fit_share = 0.03;  // of a coordinate's accuracy; a fit's error is relative to its largest value
constexpr double bond_rounding = 16 * std::numeric_limits<double>::epsilon();  // for each node

/// The sum over the columns of the products of two sets of functions.
struct BondFit {
  std::array<Cellwise, 2> sides;
  double error = 0;  // at any point
  Rigour rigour = Rigour::enclosed;
};

BondFit fit_bond(const Formula& bond, std::span<const Span> spans, double accuracy, std::string_view option) {
  const LocalFit fit = fit_locally(bond, spans, FitNorm::largest, accuracy, option);
  BondFit result{{}, fit.error, fit.rigour};
  for (int side = 0; side < 2; ++side) {
    Cellwise& all = result.sides.at(side) = {spans[side].grid(), 1};
    for (const FittedFunction& f : fit.factors[side])
      all = {with_breaks(all.grid, f.function->grid.breaks), std::max(all.terms, f.function->terms)};
    all = Cellwise::zero(all.grid, all.terms, std::max<Size>(std::ssize(fit.products), 1));
    for (Size k = 0; k < std::ssize(fit.products); ++k) {
      const auto& [coefficient, numbers] = fit.products[k];
      add(side == 0 ? coefficient : 1,
          projected(*fit.factors[side][numbers[side]].function, all.grid, all.terms).coefficients,
          all.coefficients.view().column_range(k, 1));
    }
  }
  return result;
}

/// One coordinate at Gauss points that integrate the square of the whole fit exactly.
struct BondSite {
  Grid grid;
  Size points = 0;  // on each cell
  Matrix before{};  // the functions of the bond to the coordinate before; 1 without one
  Matrix after{};
  Vector own{};  // the coordinate's own factor and its error, with the roots of the weights
  Vector errors{};
  double bond_error = 0;  // of the bond to the next coordinate
};

BondSite site_of(const Cellwise& before, const Coefficient& own, const Cellwise& root, const Cellwise& after) {
  BondSite site{
      with_breaks(with_breaks(before.grid, own.grid().breaks), with_breaks(root.grid, after.grid.breaks).breaks),
      before.terms + own.fit.terms + root.terms + after.terms - 3};
  const auto values = [&](const Cellwise& f) { return gauss_values(projected(f, site.grid, f.terms), site.points); };
  site.before = values(before);
  site.after = values(after);
  const Matrix roots = values(root);
  const Matrix fit = values(own.fit);
  const Matrix errors = values(Cellwise::steps(own.grid(), own.errors));
  const Vector weights = gauss_weights(site.grid, site.points);
  for (Size q = 0; q < roots.rows(); ++q) {
    site.own.push_back(std::sqrt(weights[q]) * roots(q, 0) * fit(q, 0));
    site.errors.push_back(std::sqrt(weights[q]) * roots(q, 0) * errors(q, 0));
  }
  return site;
}

/// Integrals over the coordinates on one side of a site, as a function of its points.
struct SideSquares {
  Vector values;
  Scaled unit = 1;

  /// Across a bond with these functions, for the squared factors at the points that are left. The bond's square is
  /// taken `stretch` times, and `constant` is added to it.
  void cross(const Vector& factors, const Matrix& here, const Matrix& there, double stretch, double constant) {
    Vector roots(values.size());
    for (std::size_t q = 0; q < roots.size(); ++q) roots[q] = std::sqrt(factors[q] * values[q]);
    Matrix weighted = here;
    scale_rows(weighted.view(), roots);
    values = squared_row_norms(product(there, transpose(triangular_factor(weighted))));
    const double rest = constant * dot(roots, roots);
    for (double& value : values) value = stretch * value + rest;
    const double largest = std::ranges::max(values);
    for (double& value : values) value = largest > 0 ? value / largest : 0;
    unit = unit * largest;
  }
};

Scaled root_of_scaled(Scaled squared) {
  const std::int64_t half = squared.exponent() / 2;
  return {std::sqrt(Scaled(squared.mantissa(), squared.exponent() - 2 * half).value()), half};
}

/// The factors are replaced one by one. Each error meets the fits before it, and bounds of the true factors after it.
Scaled bond_fit_error(const std::vector<BondSite>& sites) {
  const Size count = std::ssize(sites);
  const double slack = 1 / static_cast<double>(2 * count);  // (a + b)^2 <= (1 + slack) a^2 + (1 + 1 / slack) b^2
  const auto squares = [](const BondSite& site, double of_fit, double of_error) {
    Vector values(site.own.size());
    for (std::size_t q = 0; q < values.size(); ++q)
      values[q] = of_fit * square(site.own[q]) + of_error * square(site.errors[q]);
    return values;
  };
  const auto bounds = [&](Size i) { return squares(sites[i], 1 + slack, 1 + 1 / slack); };
  std::vector<SideSquares> later(count, {Vector(sites.back().own.size(), 1.0)});
  for (Size i = count - 2; i >= 0; --i) {
    later[i] = later[i + 1];
    later[i].cross(bounds(i + 1), sites[i + 1].before, sites[i].after, 1 + slack,
                   (1 + 1 / slack) * square(sites[i].bond_error));
  }
  Scaled error;
  SideSquares earlier{Vector(sites[0].own.size(), 1.0)};
  for (Size i = 0; i < count; ++i) {
    Vector both = squares(sites[i], 0, 1);
    std::ranges::transform(both, earlier.values, both.begin(), std::multiplies());
    error = error + root_of_scaled(earlier.unit * later[i].unit * dot(both, later[i].values));
    if (i + 1 == count) break;
    const Vector own = squares(sites[i], 1, 0);
    error = error + sites[i].bond_error * root_of_scaled(earlier.unit * dot(earlier.values, own) * later[i + 1].unit *
                                                         dot(later[i + 1].values, bounds(i + 1)));
    earlier.cross(own, sites[i].after, sites[i + 1].before, 1, 0);
  }
  return error;
}

/// Functions of some neighbouring coordinates, with a row for each of their basis functions. The columns are the pairs
/// of an orthonormal function of the coordinates before them, and a function of those after them.
struct TrainPiece {
  Matrix values;
  Size before = 1;
  Matrix after;  // a triangular factor of the Gram matrix of the latter
};

class BondTrain {
 public:
  BondTrain(std::vector<BondSite> sites, double accuracy)
      : sites_(std::move(sites)), budget_(square(accuracy) / static_cast<double>(4 * sites_.size())) {
    std::vector<Matrix> later(sites_.size(), Matrix::scalar(1));
    for (Size i = std::ssize(sites_) - 1; i > 0; --i) {
      Vector sizes = squared_row_norms(product(sites_[i].after, transpose(later[i])));
      for (std::size_t q = 0; q < sizes.size(); ++q) sizes[q] = std::sqrt(sizes[q]) * sites_[i].own[q];
      Matrix weighted = sites_[i].before;
      scale_rows(weighted.view(), sizes);
      later[i - 1] = triangular_factor(weighted);
      // Each later part has about the norm 1, so that the whole has too.
      const double size = largest_magnitude(later[i - 1]);
      if (size > 0) rescale(sites_[i], size, later[i - 1]);
    }
    Matrix carried = Matrix::scalar(1);
    for (std::size_t i = 0; i < sites_.size(); ++i) carried = add_core(sites_[i], carried, later[i]);
    unit_ = unit_ * carried(0, 0);
    // The cores are orthonormal, so the train has the norm 1.
    Matrix after = Matrix::scalar(1);
    for (Size i = std::ssize(cores_) - 1; i >= 0; --i) {
      TrainPiece& core = cores_[i];
      core.after = after;
      after = triangular_factor(with_later_first(weighted(core), core.before));
    }
  }

  /// For each node in turn its array, and for a leaf its grid before that. Last come the unit and the relative error.
  [[nodiscard]] Message on_tree(const Tree& tree) {
    std::vector<TrainPiece> pieces(tree.size());
    std::vector<Message> nodes(tree.size());
    for (int node = tree.size() - 1; node >= 0; --node) {
      const auto [first, second] = tree[node].children;
      TrainPiece& piece = pieces[node] =
          tree[node].is_leaf() ? std::move(cores_[tree[node].begin])
                               : joined(std::exchange(pieces[first], {}), std::exchange(pieces[second], {}));
      Matrix basis = node == 0 ? piece.values : leading_columns(weighted(piece), tree_loss_);
      piece.values = product(transpose(basis), piece.values);
      nodes[node] = tree[node].is_leaf() ? leaf_message(sites_[tree[node].begin], std::move(basis))
                                         : message_of(std::move(basis));
    }
    Message all;
    for (Message& own : nodes) std::ranges::move(own, std::back_inserter(all));
    // The train's losses are relative to norms that only fall.
    const double error = std::sqrt(train_loss_) / std::sqrt(1 - std::min(train_loss_, 1.0)) + std::sqrt(tree_loss_) +
                         bond_rounding * tree.size();
    all.push_back(row_matrix(std::array{unit_.mantissa(), static_cast<double>(unit_.exponent()), error}));
    return all;
  }

 private:
  void rescale(BondSite& site, double size, Matrix& factor) {
    for (double& value : site.own) value /= size;
    scale(factor.view(), 1 / size);
    unit_ = unit_ * size;
  }

  /// An orthonormal basis of the columns, but for the budget. Adds the share of the squared norm that it loses.
  Matrix leading_columns(const Matrix& a, double& loss) const {
    const Qr factors = qr(a);
    const RightSingular svd = right_singular(transposed(factors.r));
    const double total = squared_norm(factors.r);
    Size rank = std::min(std::ssize(svd.values), svd.vectors.rows());
    double lost = 0;
    while (rank > 1 && lost + square(svd.values[rank - 1]) <= budget_ * total) lost += square(svd.values[--rank]);
    if (lost > 0) loss += lost / total;
    return product(factors.q, transpose(svd.vectors.view().row_range(0, rank)));
  }

  /// `carried` takes the functions of the bond before to the orthonormal ones so far. Returns the same for the next.
  Matrix add_core(const BondSite& site, const Matrix& carried, const Matrix& later) {
    const Matrix left = product(site.before, transpose(carried));
    Matrix all = Matrix::uninitialised(left.size(), site.after.columns());
    for (Size row = 0; row < all.rows(); ++row) {
      const Size q = row / left.columns();
      copy(site.after.view().row_range(q, 1), all.view().row_range(row, 1));
      scale(all.view().row_range(row, 1), site.own[q] * left.data()[row]);
    }
    Matrix basis = leading_columns(product(all, transpose(later)), train_loss_);
    Matrix next = product(transpose(basis), all);
    const double size = largest_magnitude(next);
    if (size > 0) scale(next.view(), 1 / size);
    unit_ = unit_ * size;
    basis.reshape(left.rows(), basis.size() / left.rows());
    cores_.push_back({std::move(basis), left.columns(), {}});
    return next;
  }

  static Matrix weighted(const TrainPiece& piece) {
    Matrix all = product(piece.values.view().reshaped(piece.values.rows() * piece.before, piece.after.columns()),
                         transpose(piece.after));
    all.reshape(piece.values.rows(), piece.before * piece.after.rows());
    return all;
  }

  /// From [row][before][after] to [row][after][before], with the last for columns.
  static Matrix with_later_first(const Matrix& values, Size before) {
    const Size after = values.columns() / before;
    Matrix all = Matrix::uninitialised(values.rows() * after, before);
    for (Size row = 0; row < values.rows(); ++row)
      copy(transposed(values.view().row_range(row, 1).reshaped(before, after)),
           all.view().row_range(row * after, after));
    return all;
  }

  static TrainPiece joined(const TrainPiece& first, const TrainPiece& second) {
    const Size after = second.after.columns();
    const Size count = second.values.rows();
    Matrix all = Matrix::uninitialised(first.values.rows() * count, first.before * after);
    for (Size row = 0; row < all.rows(); ++row) {
      multiply(first.values.view().row_range(row / count, 1).reshaped(first.before, second.before),
               second.values.view().row_range(row % count, 1).reshaped(second.before, after),
               all.view().row_range(row, 1).reshaped(first.before, after));
    }
    return {std::move(all), first.before, second.after};
  }

  static Message leaf_message(const BondSite& site, Matrix values) {
    Vector inverses = gauss_weights(site.grid, site.points);
    for (double& weight : inverses) weight = 1 / std::sqrt(weight);
    scale_rows(values.view(), inverses);
    Cellwise functions = Cellwise::zero(site.grid, site.points, values.columns());
    add_gauss_values(values, functions);
    return message_of(grid_matrix(site.grid), std::move(functions.coefficients));
  }

  std::vector<BondSite> sites_;
  double budget_;  // of one truncation, relative to the squared norm
  std::vector<TrainPiece> cores_;
  Scaled unit_ = 1;
  double train_loss_ = 0;
  double tree_loss_ = 0;
};

std::vector<BondSite> fitted_sites(const Term& term, std::span<const Span> spans, int dim,
                                   std::span<const Distribution> distributions, double accuracy,
                                   std::string_view option, Rigour& rigour) {
  const auto count = static_cast<int>(spans.size());
  const double aim = std::max(bond_fit_share * accuracy / count, finest_accuracy);
  const auto one = [&](int i) { return Cellwise::steps(spans[i].grid(), {1}); };
  FunctionTable table;
  std::map<std::pair<Expression, Vector>, BondFit> known;
  std::vector<BondSite> sites;
  Cellwise before = one(0);
  for (int i = 0; i < count; ++i) {
    BondFit bond{{one(i), one(std::min(i + 1, count - 1))}};
    if (const auto place = bonds_of(term)->bonds.find(i); place != bonds_of(term)->bonds.end()) {
      const std::pair key{place->second.expression(),
                          Vector{spans[i].lower, spans[i].upper, spans[i + 1].lower, spans[i + 1].upper}};
      if (!known.contains(key)) known[key] = fit_bond(place->second, spans.subspan(i, 2), aim, option);
      bond = known.at(key);
    }
    Univariate own = i < dim ? Univariate(term.product, i) : Univariate();
    for (const auto& [coordinate, value] : term.factors) {
      if (coordinate == i) own = own * Univariate(value);
    }
    const double largest = norm(table.range(table.number(own), spans[i]));
    const Coefficient fit = resolve_coefficient(own, spans[i],
                                                {aim, std::isnormal(largest) ? largest : 1, scan_level(count),
                                                 fmt::format("{} in coordinate {}", option, i + 1)});
    const bool has_density = !distributions.empty() && distributions[i].kind != Distribution::Kind::uniform;
    sites.push_back(site_of(before, fit, has_density ? density_root(distributions[i]) : one(i), bond.sides[0]));
    sites.back().bond_error = bond.error;
    rigour = std::max({rigour, bond.rigour, fit.rigour});
    before = std::move(bond.sides[1]);
  }
  return sites;
}

}  // namespace

FunctionTensor resolve_bonded(const Term& term, const Tree& tree, std::span<const Span> spans, int dim,
                              std::span<const Distribution> distributions, double accuracy, std::string_view option) {
  Message all = from_coordinator(tree.comm(), [&] {
    Rigour rigour = Rigour::enclosed;
    std::vector<BondSite> sites = fitted_sites(term, spans, dim, distributions, accuracy, option, rigour);
    const Scaled error = bond_fit_error(sites);
    if (!std::isfinite(error.mantissa())) refuse("{}: an exponential of a sum leaves the range of a double", option);
    Message nodes = BondTrain(std::move(sites), accuracy).on_tree(tree);
    nodes.push_back(
        row_matrix(std::array{error.mantissa(), static_cast<double>(error.exponent()), static_cast<double>(rigour)}));
    return nodes;
  });
  const auto number = [](const Matrix& row) { return Scaled(row(0, 0), static_cast<std::int64_t>(row(0, 1))); };
  const Matrix& train = all[all.size() - 2];
  const Scaled unit = term.coefficient * number(train);
  FunctionTensor f(tree);
  f.error = {abs(term.coefficient) * number(all.back()) + abs(unit) * train(0, 2),
             static_cast<Rigour>(all.back()(0, 2))};
  std::vector<std::size_t> places;  // of the nodes' arrays
  places.reserve(tree.size());
  for (int node = 0; node < tree.size(); ++node)
    places.push_back((node == 0 ? 0 : places.back() + 1) + (tree[node].is_leaf() ? 1 : 0));
  tree.each_node([&](int node) {
    const std::size_t place = places[node];
    if (tree[node].is_leaf()) return f.set_leaf(node, cellwise_from(all[place - 1], all[place]));
    const auto [first, second] = tree[node].children;
    f.tensor[node] = {all[place], all[places[first]].columns(), all[places[second]].columns()};
  });
  f.tensor = scaled(std::move(f.tensor), unit.mantissa());
  f.exponent = unit.exponent();
  return f;
}

}  // namespace htwave

#include "operator/load_parts.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "function/resolve_coefficient.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "operator/sparse_tensor.hpp"
#include "parallel/decisions.hpp"
#include "problem/distributions.hpp"
#include "space/projection.hpp"
#include "tensor/energy.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

constexpr double fit_scale = 1e-2;  // of a factor's largest value; below it, the errors are absolute ones
constexpr double rounding = 16 * std::numeric_limits<double>::epsilon();  // of the coefficients and the face values
constexpr double refit_excess = 10;                                       // of an error over the accuracy
/// The number that stands for the value at the lower end; the one below it stands for the upper end.
constexpr int lower_end = -1;

/// Of functions as loads, in the dual of the line's L2 product.
Matrix dual_gram(const Line& line, const Cellwise& f) {
  const Cellwise fine = projected(f, with_breaks(f.grid, line.mass().grid().breaks), f.terms);
  return product(transpose(fine.coefficients), (line.inverse_masses(fine.grid, f.terms) * fine).coefficients);
}

Cellwise column_range(const Cellwise& f, Size first, Size count) {
  return {f.grid, f.terms, Matrix(f.coefficients.view().column_range(first, count))};
}

/// A leaf's columns, cut into runs that meet a face and runs that do not.
std::vector<LoadColumns> blocks_of(const Functionals& leaf, std::span<const SizeByDerivatives> partners, double value,
                                   const std::vector<Position>& jumps) {
  std::vector<LoadColumns> blocks;
  for (Size first = 0, last = 0; first < leaf.plain.columns(); first = last) {
    const bool meets_face = partners[first][test_derivative] > 0;
    Vector weights;
    for (; last < leaf.plain.columns() && (partners[last][test_derivative] > 0) == meets_face; ++last)
      weights.push_back((partners[last][0] * value + partners[last][test_derivative]) / (meets_face ? 1 : value));
    Matrix mixing = Matrix::identity(last - first);
    scale_rows(mixing.view(), weights);
    blocks.push_back(
        {.on_grid = {column_range(leaf.plain, first, last - first), column_range(leaf.flux, first, last - first)},
         .mixing = std::move(mixing),
         .meets_face = meets_face,
         .jumps = jumps});
  }
  return blocks;
}

/// Fits the functions of a load. Their norms are the duals of the lines' L2 norms.
class LoadFits {
 public:
  LoadFits(const Operator& op, double accuracy, std::string_view option)
      : op_(op),
        accuracy_(accuracy / op.tree().dim()),
        option_(option),
        expander_(table, op.data_space().spans, op.dim(), FitNorm::largest, accuracy, option) {}

  SparseSum expand(std::span<const Term> terms, bool keeps_pairs) {
    SparseSum sum;
    deciding_once(op_.tree().comm(), [&] { sum = expander_.expand(terms, keeps_pairs); });
    return sum;
  }
  void charge(std::size_t factors) { expander_.charge(factors); }

  /// `error_weight` is the dual norm of a function that is 1 wherever the sum's own error counts.
  ScaledPart part(const SparseSum& sum, double error_weight) {
    if (sum.products.empty() && sum.pairs.empty() && sum.error.mantissa() == 0) return {.rigour = sum.rigour};
    const Tree& tree = op_.tree();
    std::vector<std::vector<Position>> jumps(tree.size());
    SparseTensor built =
        sparse_tensor(tree, sum, [&](int node, int function) { return column(node, function, jumps[node]); });
    const auto dual = [&](const SizeByDerivatives& sizes) {
      return sizes[0] * op_.data_space().norms.value + sizes[test_derivative];
    };
    LoadPart part{std::move(built.transfers), std::vector<std::vector<LoadColumns>>(tree.size())};
    ScaledPart result{{},
                      built.exponent,
                      dual(built.error) + rounding * dual(built.size),
                      dual(built.size),
                      std::max(built.rigour, sum.rigour),
                      false};
    if (sum.error.mantissa() != 0) {
      const double log_of_one = tree.sum([&](int node) {
        return tree[node].is_leaf() ? std::log2(column(node, FunctionTable::one, jumps[node]).size[0]) : 0;
      });
      result.error += (sum.error * Scaled::power_of_two(log_of_one) * Scaled(error_weight, -built.exponent)).value();
    }
    if (!std::isfinite(result.size))
      refuse("{} is too large where --conductivity is small, or has a flux where --weight vanishes", option_);
    tree.each_leaf([&](int node, int) {
      std::ranges::sort(jumps[node]);
      jumps[node].erase(std::unique(jumps[node].begin(), jumps[node].end()), jumps[node].end());
      if (node == 0) built.partners[node] = {{1, 0, 0, 0}};
      part.leaves[node] =
          blocks_of(built.leaves[node], built.partners[node], op_.data_space().norms.value, jumps[node]);
    });
    result.part = std::move(part);
    return result;
  }

  FunctionTable table;

 private:
  LeafColumn column(int node, int function, std::vector<Position>& jumps) {
    const int i = op_.tree()[node].begin;
    const Span span = op_.span(i);
    if (function < 0) {
      const int end = lower_end - function;
      return {value_at_end(span.grid(), end), {0, 0, op_.data_space().norms.faces[i].at(end), 0}};
    }
    const Line& line = op_.line(node);
    const Coefficient* weight = line.mass().is_constant() ? nullptr : &line.mass();
    const auto key = std::tuple(function, span.lower, span.upper, weight);
    if (!fits_.contains(key)) {
      const double largest = norm(table.range(function, span));
      fits_[key] = resolve_coefficient(
          table[function], span,
          {accuracy_, std::isnormal(largest) ? fit_scale * largest : 1, scan_level(op_.tree().dim()),
           fmt::format("{} in coordinate {}", option_, i + 1), weight});
    }
    const Coefficient& f = fits_.at(key);
    std::ranges::copy(f.jumps(), std::back_inserter(jumps));
    const auto dual_norm = [&](const Cellwise& g) {
      return root_of(g, [&](const Cellwise& unit) { return dual_gram(line, unit)(0, 0); });
    };
    return measured_column(f, op_.coordinate(i).distribution, dual_norm);
  }

  const Operator& op_;
  double accuracy_;
  std::string_view option_;
  Expander expander_;
  std::map<std::tuple<int, double, double, const Coefficient*>, Coefficient> fits_;
};

/// Adds the product with its factor in the coordinate i replaced by the value at an end. Returns a bound on what the
/// rounding of that value changes at any point of the face, beyond the relative allowance.
Scaled add_on_face(SparseSum::Product product, int i, int end, std::span<const Span> spans, FunctionTable& table,
                   SparseSum& sum) {
  auto place = std::ranges::lower_bound(product.factors, i, {}, &SparseSum::Factor::coordinate);
  if (place == product.factors.end() || place->coordinate != i)
    place = product.factors.insert(place, {i, FunctionTable::one});
  const Range range = table.value(place->function, end == 0 ? spans[i].lower : spans[i].upper);
  if (!is_bounded(range)) refuse("--neumann is not finite on the {} face of x{}", end == 0 ? "lower" : "upper", i + 1);
  if (norm(range) == 0) return 0;
  const double value = median(range) != 0 ? median(range) : range.upper();
  const double radius = distance_bound(range, value);
  Scaled error = radius > rounding / 2 * std::abs(value) ? abs(product.coefficient) * radius : 0;
  for (const auto& [j, function] : product.factors) {
    if (j != i && error.mantissa() != 0) error = error * norm(table.range(function, spans[j]));
  }
  place->function = lower_end - end;
  product.coefficient = product.coefficient * value / spans[i].length();
  sum.products.push_back(std::move(product));
  return error;
}

ScaledPart fitted_fluxes(const Operator& op, std::span<const Side> sides, std::span<const FaceFlux> fluxes,
                         double accuracy) {
  LoadFits fits(op, accuracy, "--neumann");
  SparseSum all;
  for (int face = 0; face < 2 * op.dim(); ++face) {
    const int i = face / 2;
    const double flux = sides[i].flux.at(face % 2);
    if (flux == 0) continue;
    if (!std::isfinite(op.data_space().norms.faces[i].at(face % 2)))
      refuse("--neumann: no flux passes a face of x{} on which --weight vanishes", i + 1);
    all.products.push_back({Scaled(flux) / op.span(i).length(), {{i, lower_end - face % 2}}});
  }
  const std::size_t constant_fluxes = all.products.size();
  for (const FaceFlux& flux : fluxes) {
    const SparseSum sum = fits.expand(flux.terms, false);
    all.rigour = std::max(all.rigour, sum.rigour);
    deciding_once(op.tree().comm(), [&] {
      for (int face = 0; face < 2 * op.dim(); ++face) {
        const int i = face / 2;
        const int end = face % 2;
        if (!flux.is_on({i, end}) || !takes_flux(sides[i].boundary.at(end))) continue;
        Scaled error = sum.error;
        for (const SparseSum::Product& product : sum.products) {
          fits.charge(product.factors.size());
          error = error + add_on_face(product, i, end, op.data_space().spans, fits.table, all);
        }
        if (error.mantissa() != 0)
          all.error = all.error + error * op.data_space().norms.faces[i].at(end) / op.span(i).length();
      }
    });
  }
  ScaledPart result = fits.part(all, 1);
  result.suits_wavelets = all.products.size() == constant_fluxes;
  return result;
}

ScaledPart refitted(const Operator& op, double accuracy, const std::function<ScaledPart(double)>& fit) {
  ScaledPart first = fit(accuracy);
  const std::optional<double> finer = finer_accuracy(op, accuracy, first.error, first.size);
  if (!finer) return first;
  ScaledPart second = fit(*finer);
  return Scaled(second.error, second.exponent) < Scaled(first.error, first.exponent) ? second : first;
}

}  // namespace

LoadPart part_of(const CellTensor& f, const std::function<void(int node, LoadColumns& block)>& finish) {
  const Tree& tree = *f.tensor.tree;
  LoadPart part{f.tensor, std::vector<std::vector<LoadColumns>>(tree.size())};
  tree.each_leaf([&](int node, int) {
    const Size rank = f.tensor[node].rank();
    part.transfers[node] = {.values = Matrix(0, rank)};
    part.leaves[node].push_back(
        {.on_grid = {f.leaf(node), Cellwise::zero(f.grids[node], 0, rank)}, .mixing = Matrix::identity(rank)});
    finish(node, part.leaves[node].back());
  });
  return part;
}

ScaledPart compressed_part(const Operator& op, ResolvedSource source) {
  const std::int64_t exponent = source.function ? source.function->exponent : source.error.size.exponent();
  ScaledPart result{{}, exponent, (source.error.size * Scaled(1, -exponent)).value(), 0, source.error.rigour};
  if (!source.function) return result;
  FunctionTensor& f = *source.function;
  result.size = orthogonal_norm(f.tensor) * op.data_space().norms.value;
  Hsvd decomposed = hsvd(std::move(f.tensor));
  f.tensor = std::move(decomposed.tensor);
  result.part = part_of(f, [&](int node, LoadColumns& block) {
    if (node != 0) scale_rows(block.mixing.view(), decomposed.sigma[node]);
    block.may_be_projected = true;
    block.features = std::move(f.features[node]);
  });
  return result;
}

ScaledPart compiled_part(const Operator& op, std::span<const Term> terms, double accuracy, std::string_view option) {
  return refitted(op, accuracy, [&](double aim) {
    LoadFits fits(op, aim, option);
    return fits.part(fits.expand(terms, true), op.data_space().norms.value);
  });
}

ScaledPart stored_part(const Operator& op, const FunctionTensor& f) {
  const EnergyProfile profile = energy_profile(f.tensor, [&](int node) {
    const Size rank = f.tensor[node].rank();
    return message_of(dual_gram(op.line(node), f.leaf(node)), Matrix(rank, rank));
  });
  const double size = profile.l2_norm * op.data_space().norms.value;
  const auto set_mixing = [&](int node, LoadColumns& block) {
    if (node != 0) block.mixing = square_root_factor(profile.nodes[node].outer);
  };
  return {part_of(f, set_mixing), f.exponent, rounding * op.tree().size() * size, size};
}

ScaledPart face_part(const Operator& op, std::span<const Side> sides, std::span<const FaceFlux> fluxes,
                     double accuracy) {
  return refitted(op, accuracy, [&](double aim) { return fitted_fluxes(op, sides, fluxes, aim); });
}

std::optional<double> finer_accuracy(const Operator& op, double accuracy, double error, double size) {
  bool is_even = true;
  for (int i = op.dim(); i < op.tree().dim(); ++i) is_even = is_even && is_uniform(op.coordinate(i).distribution);
  if (is_even || !(error > refit_excess * accuracy * size) || accuracy <= finest_accuracy) return std::nullopt;
  return std::max(accuracy * accuracy * size / error, finest_accuracy);
}

}  // namespace htwave

#include "field/field_samples.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "linalg/factorisations.hpp"
#include "space/messages.hpp"

namespace htwave {
namespace {

constexpr Size most_load_samples = 48;
constexpr double outermost_level = 0.03;  // a normal draw is then within 2.9 standard deviations

/// Uniform in (0, 1), by SplitMix64.
double scrambled(Size first, Size second) {
  auto bits =
      (static_cast<std::uint64_t>(first) * 0x10001U + static_cast<std::uint64_t>(second) + 7) * 0x9e3779b97f4a7c15U;
  bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9U;
  bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111ebU;
  return (static_cast<double>((bits ^ (bits >> 31U)) >> 12U) + 0.5) * 0x1p-52;
}

/// Of g. Samples come in opposite pairs. The levels of the pairs follow the golden ratio from a random start, and are
/// moved towards the tails.
double draw_of(const LogField::Mode& mode, Size parameter, Size sample) {
  const Size pair = sample / 2;
  const double own = std::lerp(
      outermost_level, 0.5, std::fmod(scrambled(parameter, -1) + std::numbers::phi * static_cast<double>(pair), 1.0));
  const bool is_mirrored = (sample % 2 == 0) == (scrambled(parameter, pair) < 0.5);
  double level = square(std::sin(std::numbers::pi / 2 * (is_mirrored ? 1 - own : own)));
  Size step = 0;
  while (step + 1 < mode.steps.cells() && (level -= mode.masses[step]) > 0) ++step;
  return (mode.lowest[step] + mode.highest[step]) / 2;
}

/// The eigenvectors of a Gram matrix, as rows from the largest on, that leave out at most this share of its trace.
Eigenpairs principal_pairs(const Matrix& products, double share, Size limit) {
  const Eigenpairs all = eigenpairs(products);
  double loss = share * trace(products);
  Size rank = products.rows();
  while (rank > 1 && ((loss -= all.values[products.rows() - rank]) >= 0 || rank > limit)) --rank;
  Eigenpairs kept{{}, Matrix(rank, products.rows())};
  for (Size k = 0; k < rank; ++k) {
    kept.values.push_back(all.values[products.rows() - 1 - k]);
    std::ranges::copy(all.vectors.row(products.rows() - 1 - k), kept.vectors.row(k).begin());
  }
  return kept;
}

}  // namespace

FieldShapes FieldShapes::of(const LogField& field, const PointSpace& space) {
  const Size parameters = std::ssize(field.modes);
  FieldShapes all{Matrix(parameters + 1, space.points().size()), space.weights()};
  for (Size j = 0; j <= parameters; ++j) {
    const LogField::Shape& shape = j < parameters ? field.modes[j].shape : field.offset;
    std::ranges::copy(space.points().values(shape, 0, all.rows.columns()), all.rows.row(j).begin());
  }
  return all;
}

FieldSamples::FieldSamples(const Operator& op, const SpaceData& data, const PointSpace& space, double accuracy)
    : field_(op.field()) {
  op.tree().comm().together([&] { chain_ = data.load.chain; });
  rows_ = from_coordinator(op.tree().comm(), [&] {
    const View loads = data.loads.view().column_range(0, data.loads.columns() - 1);
    return principal_loads(product(transpose(loads), space.smoothed(Matrix(loads))), accuracy);
  });
  std::move(rows_.end() - std::ssize(chain_), rows_.end(), std::back_inserter(mixings_));
  rows_.resize(chain_.size() + 1);
}

// The rows of all parameters and of the end, and then the mixings. They are measured in the reference's dual norm.
Message FieldSamples::principal_loads(const Matrix& in_space, double accuracy) const {
  const Size parameters = std::ssize(chain_);
  const double share = square(accuracy) / static_cast<double>(parameters);
  std::vector<Matrix> later(parameters + 1, Matrix::scalar(1));
  for (Size j = parameters - 1; j >= 0; --j) {
    later[j] = product(link_products(chain_[j], gram(chain_[j].leaf.coefficients), later[j + 1]), chain_[j].core);
  }
  const Size top = in_space.rows();

  Message rows = message_of(row_matrix(Matrix::identity(top).values()));
  Message mixings;
  for (Size j = 0; j < parameters; ++j) {
    const ChainLink& link = chain_[j];
    const Size leaf = link.leaf.columns();
    const Size rank = link.later_rank();
    const Size count = rows[j].rows();
    // The array [function of the leaf][row][top][later function]
    const Matrix joined = product(rows[j].view().reshaped(count * top, link.core.columns()), transpose(link.core));
    Matrix parts(leaf * count * top, rank);
    for (Size s = 0; s < leaf; ++s)
      copy(joined.view().column_range(s * rank, rank), parts.view().row_range(s * count * top, count * top));
    const auto products = [&](const Matrix& array, Size groups) {
      const Matrix weighted = product(mapped_index(array, array.rows() / top, in_space), later[j + 1]);
      return product(array.view().reshaped(groups, array.size() / groups),
                     transpose(weighted.view().reshaped(groups, array.size() / groups)));
    };
    const Matrix shares = square_root_factor(products(parts, leaf));
    const Matrix functions = product(link.leaf.coefficients, transpose(shares));
    Matrix mixing = product(principal_pairs(gram(functions), share, leaf).vectors, shares);
    const double norm = std::sqrt(squared_norm(functions));
    scale(mixing.view(), norm > 0 ? 1 / norm : 0);
    mixings.push_back(std::move(mixing));

    parts = mapped_index(parts, 1, square_root_factor(gram(link.leaf.coefficients)));
    const Size groups = parts.rows() / top;
    rows.push_back(product(principal_pairs(products(parts, groups), share, most_load_samples).vectors,
                           parts.view().reshaped(groups, top * rank)));
  }
  std::ranges::move(mixings, std::back_inserter(rows));
  return rows;
}

Vector FieldSamples::factors(const FieldShapes& shapes, Size parameter, Size sample) const {
  Matrix logarithm(shapes.rows.view().row_range(shapes.rows.rows() - 1, 1));
  for (Size j = 0; j < parameter; ++j)
    add(draw_of(field_->modes[j], j, sample), shapes.rows.view().row_range(j, 1), logarithm.view());
  Vector values;
  for (const double value : logarithm.values()) values.push_back(std::exp(value));
  return values;
}

Matrix FieldSamples::mixing(Size parameter, Size sample) const {
  const Matrix& rows = rows_[parameter];
  Matrix weights(1, rows.rows());
  for (Size k = 0; k < rows.rows(); ++k)
    weights(0, k) = k == 0 ? 1 : std::sqrt(3.0) * (2 * scrambled(-1 - k, sample) - 1);
  Matrix row = product(weights, rows);
  const Size top = chain_[0].core.columns();
  row.reshape(top, row.size() / top);
  return row;
}

SpaceSystem FieldSamples::system(const FieldShapes& shapes, const PointMatrices& ones, Size sample,
                                 double accuracy) const {
  const Matrix lifted = Matrix::scalar(lifting_weight(sample));
  return {{ones, ones, factors(shapes, parameters(), sample)},
          stacked(mixing(parameters(), sample), lifted),
          lifted,
          {accuracy}};
}

// The sign of a row of the load is arbitrary, so the samples have both.
double FieldSamples::lifting_weight(Size sample) { return (sample + 1) / 2 % 2 == 0 ? 1 : -1; }

}  // namespace htwave

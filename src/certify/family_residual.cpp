// See "The residuals" in docs/eigenvalue-bounds.md.
#include "certify/family_residual.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "certify/compression.hpp"
#include "certify/spectral_sum.hpp"
#include "certify/weighted_errors.hpp"
#include "core/contradiction.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "space/projection.hpp"
#include "tensor/node_action.hpp"
#include "tensor/term_sizes.hpp"

namespace htwave {
namespace {

// Each of these trades sharpness for time. The shares are of the norm that is wanted.
constexpr double leaf_share = 0.15;
constexpr double rank_share = 0.08;
constexpr double family_gram_share = 0.05;       // of its square
constexpr double negligible_gram_share = 0.005;  // of that; a larger allowance is worth a sweep that lowers it
constexpr double quadrature_error = 0.1;
constexpr double plain_share = 0.03;        // that the plain parts add where only the remainders are wanted
constexpr double remainder_balance = 0.15;  // the t in (p + r)^2 <= (1 + t) p^2 + (1 + 1/t) r^2
constexpr Size many_images = 64;            // of a leaf; more are compressed
/// Above a floor of this many times the spacing of levels, the dual norm is about the L2 norm over its root.
constexpr double flat_spectrum = 20;
constexpr double wide_leaf = 1000;  // columns, whose Gram matrix costs more than their QR
constexpr double most_work = 2e10;  // in flops, of orthogonalising one node

Matrix square_matrix(const Vector& entries, Size first, Size size) {
  return Matrix(View{entries.data() + first, size, size, size});
}

/// Each state applied to as many of the frame's first functions as `ranks` says, side by side.
Functionals images(const std::vector<LeafOperator>& states, const std::vector<Size>& ranks, const Continuous& frame,
                   const Grid& grid, Size terms) {
  const Size count = std::accumulate(ranks.begin(), ranks.end(), Size{0});
  Functionals result{Cellwise::zero(grid, terms, count), Cellwise::zero(grid, terms + 1, count)};
  Size first = 0;
  for (std::size_t state = 0; state < states.size(); first += ranks[state++]) {
    if (ranks[state] == 0) continue;
    const auto leading = [&](const Cellwise& f) {
      return Cellwise{f.grid, f.terms, Matrix(f.coefficients.view().column_range(0, ranks[state]))};
    };
    for (const LeafTerm& term : states[state])
      add_image(term, {leading(frame.values), leading(frame.slopes)}, result, first);
  }
  return result;
}

/// The rank for each state of a leaf, but zero for its factors.
std::vector<Size> ranks_without_factors(const Operator& op, int node, Size rank) {
  std::vector<Size> ranks(op.cores().states(node));
  for (Size state = 0; state < std::ssize(ranks); ++state) ranks[state] = op.factors(node).holds(state) ? 0 : rank;
  return ranks;
}

/// With the columns of each state at the start of a block of `rank`.
Matrix spread(View columns, const std::vector<Size>& ranks, Size rank) {
  Matrix all(columns.rows, std::ssize(ranks) * rank);
  Size first = 0;
  for (Size state = 0; state < std::ssize(ranks); first += ranks[state++])
    copy(columns.column_range(first, ranks[state]), all.view().column_range(state * rank, ranks[state]));
  return all;
}

/// That of an oscillator whose ground state has the members' mean kinetic energy in a coordinate.
double level_spacing(const Operator& op, const CellTensor& family, const EnergyProfile& profile) {
  const double kinetic = op.tree().sum([&](int node) {
    if (!op.tree()[node].is_leaf()) return 0.0;
    const Cellwise slopes = derivative(family.leaf(node));
    const Cellwise fluxes = projected(slopes, slopes.grid, slopes.terms, &op.line(node).stiffness().fit);
    return dot(product(transpose(slopes.coefficients), fluxes.coefficients).values(),
               profile.nodes[node].outer.values());
  });
  return 4 * kinetic / square(profile.l2_norm) / op.tree().dim();
}

/// Whether the plain parts may have a large L2 norm and next to no dual one. The narrow cells at a pole fill them with
/// rounding, and at a corner of a conductivity their L2 norm even grows as the cells shrink.
bool has_rough_residuals(const Operator& op) {
  const auto is_jumping_flux = [](const LeafTerm& term) {
    return !term.in_reference && term.derivatives != 0 && !term.coefficient->jumps().empty();
  };
  const auto is_rough = [&](int node) {
    return op.tree()[node].is_leaf() && (op.coordinate(op.tree()[node].begin).has_any_pole() ||
                                         std::ranges::any_of(op.states(node), [&](const LeafOperator& state) {
                                           return std::ranges::any_of(state, is_jumping_flux);
                                         }));
  };
  return op.tree().max(is_rough) > 0;
}

double orthogonalising_work(const BlockTensor& x) {
  const Tree& tree = *x.tree;
  const auto reduce = [&](Task task, const Message& first, const Message& second) {
    const auto columns = static_cast<double>(x[task.node].ranks[2]);
    const double rows =
        first.empty() ? static_cast<double>(x[task.node].leaf.values.rows()) : first[0](0, 0) * second[0](0, 0);
    const double below = first.empty() ? 0 : std::max(first[0](0, 1), second[0](0, 1));
    return message_of(
        row_matrix(Vector{std::min(rows, columns), std::max(below, 4 * rows * columns * std::min(rows, columns))}));
  };
  return tree.up(reduce)[0][1];
}

}  // namespace

FamilyResidual::FamilyResidual(const Operator& op, const CellTensor& family, TrialMatrices& trial)
    : op_(op),
      tree_(op.tree()),
      family_(family),
      trial_(trial),
      profile_(reference_profile(op, family)),
      allowances_(htwave::allowances(op, Load{}, family, profile_)),
      mass_errors_(mass_errors(op, family, profile_)),
      leaves_(tree_.size()) {
  const Vector root = tree_.up([&](Task task, const Message& first, const Message& second) {
    const TensorNode& node = family.tensor[task.node];
    Message states;
    if (first.empty()) {
      const Continuous frame =
          with_slopes(family.leaf(task.node), op.line(task.node).with_coefficient_breaks(family.grids[task.node]));
      const Cellwise slopes = projected(frame.slopes, frame.values.grid, frame.values.terms + 1);
      const std::vector<Size> ranks = ranks_without_factors(op, task.node, node.rank());
      const Functionals image = images(op.states(task.node), ranks, frame, frame.values.grid, frame.values.terms);
      Matrix all = product(transpose(frame.values.coefficients), image.plain.coefficients);
      multiply(transpose(slopes.coefficients), image.flux.coefficients, all.view(), 1, 1);
      all = spread(all, ranks, node.rank());
      op.factors(task.node).set_matrices(family.leaf(task.node), family.leaf(task.node), all.view());
      for (Size column = 0; column < all.columns(); column += node.rank())
        states.emplace_back(all.view().column_range(column, node.rank()));
    } else {
      states = NodeAction::upwards(op.cores(), task.node, first, second, node.second_rank).matrices(node.values, -1);
    }
    return task.node == 0 ? message_of(stacked(states[op.mass_state()], states[TreeOperator::complete_state])) : states;
  })[0];
  const Size count = members(family.tensor);
  trial.mass = square_matrix(root, 0, count);
  trial.energy = square_matrix(root, count * count, count);

  // The allowances are for all members together, so they hold for each.
  const double stages = stage_rounding * tree_.size();
  ramps_ = allowances_.jumps / (2 * op.equivalence().upper) / std::sqrt(op.floor());
  double highest = 0;
  for (Size k = 0; k < count; ++k) highest = std::max(highest, trial.energy(k, k));
  const double norm = std::min(profile_.norm, std::sqrt(highest / op.equivalence().lower));
  const double heaviest = std::ranges::max(diagonal(trial.mass));
  trial.mass_errors.assign(
      count, stages * heaviest + 2 * ramps_ * std::sqrt(heaviest * op.capacity().range.upper) + mass_errors_.products);
  // A fit's error at any point changes an energy by no more than itself.
  const double pointwise = op.fit_errors().potential;
  // Nor does a potential's by more than its integral with v^2, which at a pole is far less than its dual norm says.
  const double potentials = std::fmin(allowances_.potential_energy, allowances_.of_potentials * norm);
  const double others =
      allowances_.total() - allowances_.of_potentials - pointwise * profile_.l2_norm * op.data_space().norms.value;
  trial.energy_errors.assign(
      count, potentials + pointwise * (op.has_capacity() ? square(profile_.l2_norm) : heaviest) +
                 (std::max(others, allowances_.rounding) + stages * op.equivalence().upper * norm) * norm);
  if (!op.is_weighted()) return;
  const MemberErrors own = weighted_errors(op, family);
  const double lowest = std::sqrt(std::ranges::min(diagonal(trial.energy)));
  for (Size k = 0; k < count; ++k) {
    trial.mass_errors[k] += own.mass[k];
    trial.energy_errors[k] = own.energy[k] + (stages + allowances_.jumps / lowest) * trial.energy(k, k);
  }
}

Vector FamilyResidual::image_weights(int node) const {
  const Size rank = family_.tensor[node].rank();
  const Size count = op_.cores().states(node) * rank;
  const double value_norm = op_.data_space().norms.value;
  double highest = 0;
  for (Size k = 0; k < trial_.size(); ++k) highest = std::max(highest, trial_.quotient(k));
  Vector weights =
      node == 0 ? Vector(count, value_norm) : column_weights(op_, Load{}, node, profile_.nodes[node], highest);
  for (Size k = 0; node == 0 && k < count; ++k) {
    const Size state = k / rank;
    weights[k] *= state == TreeOperator::complete_state ? 1 : (state == op_.mass_state() ? highest : 0);
  }
  return weights;
}

Vector FamilyResidual::split_leaf(int node, double tolerance) {
  const Line& line = op_.line(node);
  const Cellwise frame = family_.leaf(node);
  const Size count = op_.cores().states(node) * frame.columns();
  const double value_norm = op_.data_space().norms.value;
  Vector weights = image_weights(node);
  const std::vector<Size> ranks = ranks_without_factors(op_, node, frame.columns());
  Vector kept_weights;
  for (Size state = 0; state < std::ssize(ranks); ++state)
    std::copy_n(weights.begin() + state * frame.columns(), ranks[state], std::back_inserter(kept_weights));
  const FactorImages coarse = plane_ ? std::move(plane_->leaves[node])
                                     : factor_images(op_.states(node), op_.factors(node), frame, weights, tolerance);
  const Grid& grid = coarse.functions.grid;
  const Size terms = coarse.functions.terms;
  const Continuous finer = with_slopes(frame, grid);
  Functionals columns = images(op_.states(node), ranks, finer, grid, terms);
  columns.plain.coefficients = side_by_side(columns.plain.coefficients, coarse.functions.coefficients);
  columns.flux.coefficients =
      side_by_side(columns.flux.coefficients, Matrix(columns.flux.coefficients.rows(), coarse.functions.columns()));
  kept_weights.insert(kept_weights.end(), coarse.weights.begin(), coarse.weights.end());
  CompressedColumns fewer{std::move(columns), {}, 0};
  if (node != 0 && !plane_ && std::ssize(kept_weights) > many_images)
    fewer = compressed(line, fewer.functionals, kept_weights, value_norm, tolerance);
  SplitFunctionals split = split_off_jumps(line, std::move(fewer.functionals));
  Qr basis = qr(split.plain.coefficients);
  Leaf& leaf = leaves_[node] = {{grid, terms, std::move(basis.q)}, std::move(basis.r), std::move(split.remainder)};
  const auto combine = [&](const Matrix& mixing) {
    for (Matrix* rows : {&leaf.rows, &leaf.remainder}) *rows = product(*rows, mixing);
  };
  if (fewer.expansion.size() > 0) combine(fewer.expansion);
  if (plane_) {
    weights = std::move(kept_weights);
  } else {
    // The coarse images only found the space. Projecting the true ones on it makes none of them larger.
    for (Matrix* rows : {&leaf.rows, &leaf.remainder}) *rows = spread(*rows, ranks, frame.columns());
    op_.factors(node).set_matrices(leaf.plain, finer.values, leaf.rows.view());
  }
  const double summands = dot(weights, column_norms(leaf.rows));
  const double jumps = dot(weights, column_norms(leaf.remainder)) / value_norm;
  // The shift and the quotient cancel here, and so not in the Gram matrices.
  double mean = 0;
  if (node != 0 && !op_.has_capacity()) {
    const Size rank = frame.columns();
    const View identity = leaf.rows.view().column_range(TreeOperator::identity_state * rank, rank);
    const MutableView complete = leaf.rows.view().column_range(TreeOperator::complete_state * rank, rank);
    const Matrix weighted = product(identity, profile_.nodes[node].outer);
    mean = trace(product(transpose(weighted), complete)) / trace(product(transpose(weighted), identity));
    add(-mean, identity, complete);
  } else if (node == 0) {
    Matrix mixing(count, trial_.size());
    for (Size k = 0; k < trial_.size(); ++k) {
      mixing(TreeOperator::complete_state * trial_.size() + k, k) = 1;
      mixing(op_.mass_state() * trial_.size() + k, k) = -trial_.quotient(k);
    }
    combine(mixing);
  }
  return {coarse.error + fewer.error, summands, jumps, mean};
}

BlockTensor FamilyResidual::tensor(double plain, double remainder) const {
  BlockTensor x = op_.cores().apply(family_.tensor, [&](int node) {
    Matrix jumps(leaves_[node].remainder.view().row_range(0, remainder == 0 ? 0 : leaves_[node].remainder.rows()));
    scale(jumps.view(), remainder / plain);
    Matrix rows = stacked(leaves_[node].rows, jumps);
    if (node == 0) scale(rows.view(), plain);
    Support support = consecutive(rows.rows());
    return TensorNode{.values = std::move(rows), .support = std::move(support)};
  });
  tree_.comm().together([&] {
    if (plane_) replace_products(family_.tensor, plane_->root, x);
    if (!tree_.owns(0) || tree_[0].is_leaf()) return;
    for (const auto& [state, value] : op_.cores().root_entries(op_.mass_state()))
      x[0].blocks.push_back(
          {{state[0] * shifted_root_.first_rank, state[1] * shifted_root_.second_rank, 0}, -value, &shifted_root_});
    for (Block& block : x[0].blocks) block.coefficient *= plain;
  });
  return x;
}

Matrix FamilyResidual::squared_norms(const BlockTensor& x, Arithmetic arithmetic) const {
  const ScaledTerms terms(
      x, [](int, const Support& rows) { return Vector(rows.size()); }, arithmetic);
  return square_matrix(terms.grams({0})[0], 0, trial_.size());
}

Approximation FamilyResidual::compressed_plain(const Vector& wanted) const {
  HTensor whole = orthogonalise(tensor(1, 0));
  Vector units = wanted;
  for (double& unit : units) unit = 1 / unit;
  if (tree_.owns(0)) scale_columns(whole[0].values.view(), units);
  Truncation cut = recompress(hsvd(std::move(whole)), rank_share * std::sqrt(op_.floor()));
  if (tree_.owns(0)) scale_columns(cut.tensor[0].values.view(), wanted);
  return {std::move(cut.tensor), cut.error / std::sqrt(op_.floor())};
}

Matrix FamilyResidual::dual_norms(BlockTensor x, Arithmetic arithmetic) const {
  std::vector<Vector> energies(tree_.size());
  tree_.each_leaf([&](int node, int) {
    Cellwise basis = leaves_[node].plain;
    Matrix& rows = x[node].leaf.values;
    const bool is_narrow = rows.columns() < rows.rows();
    if (is_narrow) basis.coefficients = product(basis.coefficients, rows);
    if (Grid finer = op_.line(node).with_coefficient_breaks(basis.grid); finer != basis.grid)
      basis = projected(basis, finer, basis.terms);
    const Functionals columns{basis, Cellwise::zero(basis.grid, basis.terms + 1, basis.columns())};
    // Many functions span enough scales without smoothed copies.
    const Cellwise copies = basis.columns() > many_images ? Cellwise::zero(basis.grid, 1, 0)
                                                          : smooth_copies(op_, node, columns, 0).functions();
    SpectralRows model = leaf_flux_model(op_, node, columns, copies).spectral;
    x[node].leaf = {.values = is_narrow ? std::move(model.rows) : product(model.rows, rows),
                    .support = consecutive(std::ssize(model.energies))};
    energies[node] = std::move(model.energies);
  });
  const SpectralSum found = spectral_sum(op_, x, energies, {quadrature_error, arithmetic});
  Matrix sum = found.rates.empty() ? Matrix::identity(trial_.size()) : found.total();
  scale(sum.view(), found.rates.empty() ? HUGE_VAL : 1 / (1 - found.relative_error) / (1 - shift_share));
  return sum;
}

double FamilyResidual::bound_residuals(const Vector& wanted_in_operator, Spectrum worth_sharpening) {
  if (op_.is_weighted()) contradiction("the residuals of an operator with weights are not measured in L2");
  const Size count = trial_.size();
  const double root = std::sqrt(op_.equivalence().lower);
  Vector wanted = wanted_in_operator;
  Vector quotients(count);
  for (Size k = 0; k < count; ++k) {
    wanted[k] *= root;
    quotients[k] = trial_.quotient(k);
  }
  const double least = std::ranges::min(wanted);
  const double value_norm = 1 / std::sqrt(op_.floor());
  const double heaviest = op_.capacity().range.upper;
  const double unit = heaviest * profile_.l2_norm * value_norm;  // of the image of the mass
  double summands = 0;
  double means = 0;
  double jumps = 0;
  double error = allowances_.total() +
                 std::ranges::max(quotients) *
                     (mass_errors_.images + unit * stage_rounding * tree_.size() + 2 * heaviest * ramps_ * value_norm);
  Vector rest = quotients;  // less the means that the leaves have given up
  const double tolerance = leaf_share * least / tree_.dim();
  plane_ = plane_image(
      op_, family_, [&](int node) { return image_weights(node); }, value_norm, tolerance);
  error += plane_ ? plane_->error : 0;
  const auto split = [&](int node) { return tree_[node].is_leaf() ? split_leaf(node, tolerance) : Vector{}; };
  for (const Vector& leaf : tree_.gather(split)) {
    if (leaf.empty()) continue;
    error += leaf[0];
    summands += leaf[1];
    jumps += leaf[2];
    means += std::abs(leaf[3]);
    for (double& own : rest) own -= leaf[3];
  }
  tree_.comm().together([&] {
    if (!tree_.owns(0)) return;
    shifted_root_ = family_.tensor[0];
    scale_columns(shifted_root_.values.view(), rest);
  });
  const double largest_rest = largest_magnitude(row_matrix(rest));
  const double shifts = (means + largest_rest) * unit;
  summands += shifts;
  trial_.residual_errors.assign(count, error + stage_rounding * tree_.size() * (summands + jumps));

  const auto rounding_of = [&](double size) {
    return stage_rounding * tree_.dim() / 2 * square(size + jumps / std::sqrt(remainder_balance));
  };
  if (tree_.dim() > 1 && !op_.has_capacity() && !plane_ &&
      !(rounding_of(summands) < negligible_gram_share * square(least))) {
    const double terms =
        summed_term_norms(op_.cores(), family_.tensor, profile_, [&](int node) { return View(leaves_[node].rows); });
    summands = std::fmin(summands, terms * value_norm + largest_rest * unit);
  }
  const double gram_rounding = rounding_of(summands);
  // In the dual norm, the summands are as large as the energies.
  const double dual_rounding =
      stage_rounding * tree_.dim() / 2 * square(2 * op_.equivalence().upper * profile_.norm + shifts);
  const bool cancels = !(dual_rounding < family_gram_share * square(least));
  const BlockTensor all = tensor(std::sqrt(1 + remainder_balance) * value_norm, std::sqrt(1 + 1 / remainder_balance));
  // Where only QR could tell the residual from its summands and is too dear, this bound is left to be blunt.
  const bool is_dear = orthogonalising_work(all) > most_work;
  const bool is_wide =
      !is_dear && tree_.max([&](int node) { return static_cast<double>(all[node].leaf.rank()); }) > wide_leaf;
  const bool use_gram = (!is_wide && gram_rounding < family_gram_share * square(least)) || (is_dear && !cancels);
  Matrix squares = squared_norms(all, use_gram ? Arithmetic::gram : Arithmetic::orthogonal);
  double excess = 0;
  for (Size k = 0; k < count; ++k) {
    squares(k, k) += use_gram ? gram_rounding : 0;
    excess = std::max(excess, (std::sqrt(squares(k, k)) + trial_.residual_errors[k]) / wanted[k]);
  }
  const auto may_gain = [&] {
    const double spread = std::ranges::max(quotients) - std::ranges::min(quotients);
    return has_rough_residuals(op_) ||
           op_.floor() < flat_spectrum * std::max(spread, level_spacing(op_, family_, profile_));
  };
  double gain = 0;
  if (excess > worth_sharpening.lower && excess < worth_sharpening.upper && !(cancels && is_dear) && may_gain()) {
    const Approximation few = is_dear ? Approximation{} : compressed_plain(wanted);
    const double lost = few.error;
    Matrix sharp = is_dear ? dual_norms(tensor(1, 0), Arithmetic::gram)
                           : dual_norms(BlockTensor(few.tensor), Arithmetic::orthogonal);
    for (Size k = 0; k < count && is_dear; ++k) sharp(k, k) += dual_rounding;
    const double faint = plain_share / excess;
    const double jump_rounding = stage_rounding * tree_.dim() / 2 * square(faint * summands + jumps);
    const bool has_gram = !is_wide && jump_rounding < family_gram_share * square(least);
    add(1, squared_norms(tensor(faint * value_norm, 1), has_gram ? Arithmetic::gram : Arithmetic::orthogonal),
        sharp.view());
    for (Size k = 0; k < count && has_gram; ++k) sharp(k, k) += jump_rounding;
    double sharp_excess = 0;
    for (Size k = 0; k < count; ++k)
      sharp_excess = std::max(sharp_excess, (std::sqrt(sharp(k, k)) + trial_.residual_errors[k]) / wanted[k] + lost);
    gain = std::fmax(excess / sharp_excess, 1);
    if (sharp_excess < excess) {
      squares = std::move(sharp);
      for (Size k = 0; k < count; ++k) trial_.residual_errors[k] += lost * wanted[k];
    }
  }
  scale(squares.view(), 1 / square(root));
  for (double& own : trial_.residual_errors) own /= root;
  trial_.residual = std::move(squares);
  return gain;
}

}  // namespace htwave

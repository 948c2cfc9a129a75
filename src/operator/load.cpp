#include "operator/load.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "function/source_terms.hpp"
#include "function/stored_node.hpp"
#include "linalg/factorisations.hpp"
#include "operator/load_parts.hpp"
#include "operator/residual.hpp"
#include "tensor/energy.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

constexpr double imbalance_rounding = 1e-12;  // of the load's crude size
// A last cell holds a pole if it is this narrow, and the integral of its error is this share of the lowest eigenvalue.
constexpr double pole_width = 1e-6;
constexpr double pole_share = 1e-6;
constexpr double face_rounding = 1e-9;  // of the data's norm

void add_columns(const Operator& op, int node, Functional functional, Matrix mixing, LoadPart& part,
                 bool meets_face = false) {
  const Span span = op.span(op.tree()[node].begin);
  Cellwise plain = on_grid(functional.plain.value(), span);
  Cellwise flux = functional.flux ? on_grid(*functional.flux, span) : Cellwise::zero(plain.grid, 0, plain.columns());
  Matrix& frame = part.transfers[node].values;
  frame = Matrix(0, frame.columns() + plain.columns());
  part.leaves[node].push_back(
      {std::move(functional), {std::move(plain), std::move(flux)}, std::move(mixing), meets_face});
}

void add_volume_part(const Operator& op, FunctionTensor f, Load& load) {
  const Tree& tree = op.tree();
  const double unit = Scaled(1, f.exponent - load.exponent).value();
  load.size += unit * orthogonal_norm(f.tensor) * op.data_space().norms.value;
  Hsvd decomposed = hsvd(scaled(std::move(f.tensor), unit));
  LoadPart part{std::move(decomposed.tensor), std::vector<std::vector<LoadColumns>>(tree.size())};
  tree.each_leaf([&](int node, int) {
    Matrix mixing = Matrix::identity(part.transfers[node].rank());
    if (node != 0) scale_rows(mixing.view(), decomposed.sigma[node]);
    Piecewise functions{std::move(f.meshes[node]), std::exchange(part.transfers[node], {}).values};
    add_columns(op, node, {std::move(functions)}, std::move(mixing), part);
  });
  load.parts.push_back(std::move(part));
}

Scaled face_flux(const Side& side, int end) { return Scaled(side.flux[end]) / (side.upper - side.lower); }

/// The sum over i of a point functional in coordinate i, as in value_at_end(), times the constant 1 in the others.
void add_flux_part(const Operator& op, std::span<const Side> sides, Load& load) {
  const Tree& tree = op.tree();
  const auto flux = [&](int node, int end) {
    return (face_flux(sides[tree[node].begin], end) * Scaled(1, -load.exponent)).value();
  };
  const double dual_norms = tree.sum([&](int node) {
    if (!tree[node].is_leaf()) return 0.0;
    double size = 0;
    for (int end = 0; end < 2; ++end) {
      if (flux(node, end) == 0) continue;
      if (op.line(node).stiffness().tapers[end] > 0)
        refuse("--neumann: no flux passes a face of x{} on which --weight vanishes", tree[node].begin + 1);
      size += std::abs(flux(node, end)) * op.data_space().norms.faces[tree[node].begin].at(end);
    }
    return size;
  });
  load.size += dual_norms;
  LoadPart part{HTensor(tree), std::vector<std::vector<LoadColumns>>(tree.size())};
  tree.each_node([&](int node) {
    if (!tree[node].is_leaf()) {
      const Size last = node == 0 ? 0 : 1;
      part.transfers[node] = {Matrix(4, last + 1), 2, 2};
      Matrix& core = part.transfers[node].values;
      core(0, 0) = static_cast<double>(last);
      core(1, last) = core(2, last) = 1;
      return;
    }
    if (node != 0) add_columns(op, node, {Piecewise::linear(1)}, Matrix::scalar(dual_norms), part, true);
    const double both = flux(node, 0) + flux(node, 1);
    add_columns(op, node, {Piecewise::linear(both), Piecewise::linear(-flux(node, 0), both)}, Matrix::scalar(1), part);
  });
  load.parts.push_back(std::move(part));
}

/// Dyadic cells serve the wavelets too, and fits on them follow jumps along surfaces. But they know no parameters, no
/// weighted norms, and no terms in some of the coordinates.
bool has_dyadic_data(const Operator& op) { return op.dim() == op.tree().dim() && !op.is_weighted(); }

void add_scaled(ScaledPart piece, Load& load) {
  const double unit = Scaled(1, piece.exponent - load.exponent).value();
  const Tree& tree = *piece.part.transfers.tree;
  piece.part.transfers = scaled(std::move(piece.part.transfers), unit);
  tree.each_leaf([&](int node, int) {
    LoadColumns& block = piece.part.leaves[node][0];
    for (Matrix* values : node == 0 ? std::vector{&block.on_grid.plain.coefficients, &block.on_grid.flux.coefficients}
                                    : std::vector{&block.mixing})
      scale(values->view(), unit);
  });
  load.parts.push_back(std::move(piece.part));
  load.error += unit * piece.error;
  load.size += unit * piece.size;
  load.rigour = std::max(load.rigour, piece.rigour);
  load.is_dyadic = false;
}

/// The parts of a load, before they have a common unit.
struct LoadPieces {
  ResolvedSource dyadic;
  std::vector<ScaledPart> others;
  std::span<const Side> constant_fluxes{};
  std::optional<std::int64_t> exponent{};

  void note(std::int64_t own) { exponent = std::max(exponent.value_or(own), own); }
  void add(std::optional<ScaledPart> piece) {
    if (!piece) return;
    if (piece->size + piece->error == 0) {  // as of a callable whose samples are all zero
      dyadic.error.rigour = std::max(dyadic.error.rigour, piece->rigour);
      return;
    }
    note(piece->exponent);
    others.push_back(std::move(*piece));
  }
};

LoadPieces resolve_volume(const Operator& op, const DataSpace& space, const Source& source, double accuracy,
                          LoadUse use, const std::string& option) {
  std::optional<ScaledPart> exact;
  if (source.stored) {
    ScaledFunction stored = read_stored(*source.stored, space, "--rhs-file");
    if (!has_dyadic_data(op) || (use == LoadUse::elements && !is_dyadic(stored.function, space)))
      exact = stored_part(op, stored);
  }
  Source dyadic{{}, exact ? std::nullopt : source.stored};
  std::vector<Term> others;
  // Fits on boxes charge their errors to the slopes of test functions, which a weight that vanishes leaves unbounded.
  const bool has_bounded_slopes = std::isfinite(dot(space.norms.slopes, space.norms.slopes));
  for (const Term& term : source.terms) {
    const bool fits = has_dyadic_data(op) && source.terms.size() <= max_terms && !term.pairs &&
                      term.coordinates.empty() && (!term.general || op.dim() == 1 || has_bounded_slopes);
    (fits ? dyadic.terms : others).push_back(term);
  }
  LoadPieces pieces{resolve_source(dyadic, space, accuracy, option), {}};
  if (pieces.dyadic.function) pieces.note(pieces.dyadic.function->exponent);
  pieces.add(volume_part(op, others, accuracy, option));
  pieces.add(std::move(exact));
  return pieces;
}

Load assembled(const Operator& op, LoadPieces pieces, std::optional<std::int64_t> exponent) {
  Load load;
  load.exponent = exponent.value_or(pieces.exponent.value_or(pieces.dyadic.error.size.exponent()));
  load.error = (pieces.dyadic.error.size * Scaled(1, -load.exponent)).value();
  load.rigour = pieces.dyadic.error.rigour;
  if (pieces.dyadic.function) add_volume_part(op, std::move(*pieces.dyadic.function), load);
  if (!pieces.constant_fluxes.empty()) add_flux_part(op, pieces.constant_fluxes, load);
  for (ScaledPart& piece : pieces.others) add_scaled(std::move(piece), load);
  return load;
}

/// Test functions with the mean zero do not see a constant, so subtracting one adds no error. Returns the mean.
double remove_mean(const Operator& op, Load& load) {
  const CellTensor one = constant_function(
      op.tree(), [&](int node) { return op.span(op.tree()[node].begin).grid(); }, 1);
  const double mean = -Residual(op, load, nullptr).at(one);
  if (mean == 0) return 0;
  ScaledPart constant = volume_part(op, std::array{Term{.coefficient = Scaled(-mean, load.exponent)}}, 1, "").value();
  constant.error = constant.size = 0;
  add_scaled(std::move(constant), load);
  return mean;
}

/// The errors of a pole on a Dirichlet face are estimated for functions that vanish there, as all of finite energy do.
void require_zero_at_poles(const Operator& op, const Lifting& lifting) {
  const Tree& tree = op.tree();
  const auto has_pole = [&](int node, int end) {
    const Coefficient& potential = op.line(node).potential();
    const Size cell = end == 0 ? 0 : potential.grid().cells() - 1;
    return op.line(node).fixed().at(end) && potential.rigour != Rigour::enclosed &&
           potential.grid().width(cell) < pole_width &&
           potential.errors[cell] * potential.grid().width(cell) > pole_share * op.floor();
  };
  if (tree.max(
          [&](int node) { return tree[node].is_leaf() && (has_pole(node, 0) || has_pole(node, 1)) ? 1.0 : 0.0; }) == 0)
    return;
  const EnergyProfile profile =
      energy_profile(lifting.function.tensor, [](int, const Support& rows) { return Vector(rows.size()); });
  tree.each_leaf([&](int node, int i) {
    const Cellwise slices = mixed(lifting.function.leaf(node), square_root_factor(profile.nodes[node].outer));
    for (int end = 0; end < 2; ++end) {
      const Vector values = end_values(slices, end == 0 ? 0 : slices.grid.cells() - 1, end);
      if (has_pole(node, end) && std::sqrt(dot(values, values)) > face_rounding * profile.l2_norm + lifting.error)
        refuse("--dirichlet must vanish on the face of x{} where --potential has a pole, or u has no finite energy",
               i + 1);
    }
  });
}

}  // namespace

Size Load::columns(int node) const {
  Size count = 0;
  for (const LoadPart& part : parts) count += part.transfers[node].rank();
  return count;
}

Load make_load(const Operator& op, const Problem& problem, const Source& rhs, double accuracy,
               std::optional<std::int64_t> exponent, LoadUse use) {
  const PhaseTimer timer(Phase::setup);
  LoadPieces pieces = resolve_volume(op, op.data_space(), rhs, accuracy, use, "--rhs");
  std::vector<FaceFlux> fluxes = problem.fluxes;
  for (int face = 0; face < 2 * op.dim(); ++face) {
    const Side& side = problem.sides[face / 2];
    if (side.flux.at(face % 2) == 0) continue;
    if (has_dyadic_data(op)) {
      pieces.constant_fluxes = problem.sides;
      pieces.note(face_flux(side, face % 2).exponent());
    } else {
      fluxes.push_back({{Term{.coefficient = side.flux.at(face % 2)}}, face / 2, face % 2});
    }
  }
  pieces.add(face_part(op, problem.sides, fluxes, accuracy));
  std::int64_t lifting_exponent = 0;
  std::optional<Lifting> lifting = lifting_of(op, problem.sides, problem.dirichlet, accuracy, lifting_exponent);
  if (lifting) pieces.note(lifting_exponent + op.exponent());

  Load load = assembled(op, std::move(pieces), exponent);
  if (lifting) {
    const double unit = Scaled(1, lifting_exponent + op.exponent() - load.exponent).value();
    lifting->function.tensor = scaled(std::move(lifting->function.tensor), unit);
    for (double* size : {&lifting->error, &lifting->l2_error, &lifting->size}) *size *= unit;
    require_zero_at_poles(op, *lifting);
    // The wide norm bounds the image, so only a constant under an operator of derivatives alone has none.
    if (lifting->size + lifting->error > 0) load.parts.push_back(lifted_part(op, *lifting));
    load.size += op.equivalence().upper * lifting->size;
    load.rigour = std::max(load.rigour, lifting->rigour);
    load.is_dyadic = false;
    load.lifting = std::move(lifting);
  }
  if (!op.is_singular()) return load;
  const double mean = remove_mean(op, load);
  if (std::abs(mean) * op.data_space().norms.value > 2 * load.error + imbalance_rounding * load.size) {
    refuse(
        "--rhs: the problem is singular, since no face is D or R, so the integrals of f and of the fluxes must add up "
        "to 0; they add up to {:.6g}",
        (op.volume() * Scaled(mean, load.exponent)).value());
  }
  return load;
}

Load make_density(const Operator& op, const Source& density, double accuracy, bool meets_lifting) {
  const PhaseTimer timer(Phase::setup);
  DataSpace space = op.data_space();
  if (meets_lifting)
    space.norms.sixth = test_norms(space.norms.value, space.norms.slopes, std::vector<int>(space.spans.size())).sixth;
  const auto is_constant = [](const Term& term) {
    return !term.product && term.factors.empty() && term.sums.empty() && !term.inverse_power && !term.general &&
           !term.pairs;
  };
  if (op.is_singular() && !density.stored && std::ranges::all_of(density.terms, is_constant)) return {};
  Load load = assembled(op, resolve_volume(op, space, density, accuracy, LoadUse::elements, "--quantity"), {});
  if (op.is_singular()) remove_mean(op, load);
  return load;
}

}  // namespace htwave

#include "operator/load.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "function/bonded_term.hpp"
#include "function/dyadic_cells.hpp"
#include "function/stored_term.hpp"
#include "linalg/factorisations.hpp"
#include "operator/load_parts.hpp"
#include "operator/residual.hpp"
#include "problem/term_coordinates.hpp"
#include "tensor/energy.hpp"

namespace htwave {
namespace {

constexpr double imbalance_rounding = 1e-12;  // of the load's crude size
// A last cell holds a pole if it is this narrow, and the integral of its error is this share of the lowest eigenvalue.
constexpr double pole_width = 1e-6;
constexpr double pole_share = 1e-6;
constexpr double face_rounding = 1e-9;  // of the data's norm
constexpr double dyadic_share = 1e-3;   // of the accuracy in one coordinate, for each dyadic cell

/// Sums of terms are compressed in L2, and their factors' errors are measured without a weight or parameters.
bool has_plain_norm(const Operator& op) { return op.dim() == op.tree().dim() && !op.is_weighted(); }

bool is_certain(const Source& source, const Operator& op) {
  return !source.stored && !reaches_coordinate(source.terms, op.dim());
}

void add_scaled(ScaledPart piece, Load& load) {
  const double unit = Scaled(1, piece.exponent - load.exponent).value();
  load.rigour = std::max(load.rigour, piece.rigour);
  if (piece.size + piece.error == 0) return;  // as of a callable whose samples are all zero
  load.error += unit * piece.error;
  load.size += unit * piece.size;
  load.suits_wavelets = load.suits_wavelets && piece.suits_wavelets;
  if (!piece.part) return;
  LoadPart& part = load.parts.emplace_back(std::move(*piece.part));
  part.transfers = scaled(std::move(part.transfers), unit);
  part.transfers.tree->each_leaf([&](int node, int) {
    for (LoadColumns& block : part.leaves[node]) {
      for (Matrix* values : node == 0 ? std::vector{&block.on_grid.plain.coefficients, &block.on_grid.flux.coefficients}
                                      : std::vector{&block.mixing})
        scale(values->view(), unit);
    }
  });
}

/// A weight of the lines enlarges the error in L2 by no more than its least value says.
ScaledPart bonded_part(const Operator& op, const Term& term, double accuracy, std::string_view option) {
  const Tree& tree = op.tree();
  std::vector<Distribution> distributions(tree.dim());
  for (int i = 0; i < tree.dim(); ++i) distributions[i] = op.coordinate(i).distribution;
  const double growth = std::exp(
      -tree.sum([&](int node) { return tree[node].is_leaf() ? std::log(op.line(node).mass().minimum()) : 0; }) / 2);
  if (!std::isfinite(growth)) refuse("{}: an exponential of a chain needs a --capacity that does not vanish", option);
  const FunctionTensor f = resolve_bonded(term, tree, op.data_space().spans, op.dim(), distributions,
                                          std::max(accuracy / growth, finest_accuracy), option);
  ScaledPart part = stored_part(op, f);
  part.error += (f.error.size * Scaled(growth * op.data_space().norms.value, -part.exponent)).value();
  part.rigour = f.error.rigour;
  part.suits_wavelets = false;
  return part;
}

std::vector<ScaledPart> volume_parts(const Operator& op, const DataSpace& space, const Source& source, double accuracy,
                                     const std::string& option) {
  std::vector<Term> compressed;
  std::vector<Term> compiled;
  // Fits on boxes charge their errors to the slopes of test functions, which a weight that vanishes leaves unbounded.
  const bool has_bounded_slopes = std::isfinite(dot(space.norms.slopes, space.norms.slopes));
  std::vector<ScaledPart> parts;
  for (const Term& term : source.terms) {
    if (bonds_of(term) != nullptr) {
      parts.push_back(bonded_part(op, term, accuracy, option));
      continue;
    }
    const bool is_added_alone = has_plain_norm(op) && source.terms.size() <= max_terms && !term.pairs &&
                                term.coordinates.empty() && (!term.general || op.dim() == 1 || has_bounded_slopes);
    (is_added_alone ? compressed : compiled).push_back(term);
  }
  parts.push_back(compressed_part(op, resolve_source(compressed, space, accuracy, option)));
  parts.push_back(compiled_part(op, compiled, accuracy, option));
  if (source.stored) parts.push_back(stored_part(op, read_stored(*source.stored, space, "--rhs-file")));
  return parts;
}

/// Unless it is given, the exponent is the largest of those of the parts and of `least_exponent`.
Load assembled(std::vector<ScaledPart> parts, std::optional<std::int64_t> exponent,
               std::optional<std::int64_t> least_exponent = {}) {
  for (const ScaledPart& part : parts) {
    if (part.size + part.error != 0) least_exponent = std::max(least_exponent.value_or(part.exponent), part.exponent);
  }
  Load load;
  load.exponent = exponent.value_or(least_exponent.value_or(0));
  for (ScaledPart& part : parts) add_scaled(std::move(part), load);
  return load;
}

// Only constant fluxes suit the wavelets, so a flux part, and a column beside one, is a line and loses nothing.
void copy_to_dyadic_cells(const Operator& op, double accuracy, Load& load) {
  const TestNorms& norms = op.data_space().norms;
  const double cell_accuracy = dyadic_share * accuracy / op.tree().dim();
  load.dyadic_error = op.tree().sum([&](int node) {
    double error = 0;
    for (LoadPart& part : load.parts) {
      for (LoadColumns& block : part.leaves[node]) {
        const auto& [plain, flux] = block.on_grid;
        DyadicFit copy = on_dyadic_cells(plain, block.mixing, cell_accuracy, ErrorNorm::l1);
        error += std::fmin(copy.l1_error * norms.traces[op.tree()[node].begin], copy.l2_error * norms.value);
        block.functional.plain = std::move(copy.function);
        if (flux.terms > 0)
          block.functional.flux = on_dyadic_cells(flux, block.mixing, cell_accuracy, ErrorNorm::l2).function;
      }
    }
    return error;
  });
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
  std::vector<ScaledPart> parts = volume_parts(op, op.data_space(), rhs, accuracy, "--rhs");
  parts.push_back(face_part(op, problem.sides, problem.fluxes, accuracy));
  std::int64_t lifting_exponent = 0;
  std::optional<Lifting> lifting = lifting_of(op, problem.sides, problem.dirichlet, accuracy, lifting_exponent);
  if (const auto finer = lifting ? finer_accuracy(op, accuracy, lifting->error, lifting->size) : std::nullopt)
    lifting = lifting_of(op, problem.sides, problem.dirichlet, *finer, lifting_exponent);

  Load load =
      assembled(std::move(parts), exponent, lifting ? std::optional(lifting_exponent + op.exponent()) : std::nullopt);
  load.is_certain = is_certain(rhs, op) && std::ranges::none_of(problem.fluxes, [&](const FaceFlux& flux) {
                      return reaches_coordinate(flux.terms, op.dim());
                    });
  if (lifting) {
    const double unit = Scaled(1, lifting_exponent + op.exponent() - load.exponent).value();
    lifting->function.tensor = scaled(std::move(lifting->function.tensor), unit);
    for (double* size : {&lifting->error, &lifting->l2_error, &lifting->size}) *size *= unit;
    require_zero_at_poles(op, *lifting);
    // The wide norm bounds the image, so only a constant under an operator of derivatives alone has none.
    if (lifting->size + lifting->error > 0) load.parts.push_back(lifted_part(op, *lifting));
    load.size += op.equivalence().upper * lifting->size;
    load.rigour = std::max(load.rigour, lifting->rigour);
    load.suits_wavelets = false;
    load.lifting = std::move(lifting);
  }
  if (!op.is_singular()) {
    if (use == LoadUse::wavelets && load.suits_wavelets) copy_to_dyadic_cells(op, accuracy, load);
    return load;
  }
  const double mean = remove_mean(op, load);
  if (std::abs(mean) * op.data_space().norms.value > 2 * load.error + imbalance_rounding * load.size) {
    refuse(
        "--rhs: the problem is singular, since no face is D or R, so the integrals of f and of the fluxes must add up "
        "to 0; they add up to {:.6g}",
        (op.volume() * Scaled(mean, load.exponent)).value());
  }
  return load;
}

double remove_mean(const Operator& op, Load& load) {
  const CellTensor one = constant_function(
      op.tree(), [&](int node) { return op.span(op.tree()[node].begin).grid(); }, 1);
  const double mean = -Residual(op, load, nullptr).at(one);
  if (mean == 0) return 0;
  ScaledPart constant = compiled_part(op, std::array{Term{.coefficient = Scaled(-mean, load.exponent)}}, 1, "");
  const std::pair before(load.error, load.size);
  add_scaled(std::move(constant), load);
  std::tie(load.error, load.size) = before;
  return mean;
}

Load make_face_load(const Operator& op, std::span<const Side> sides, std::span<const FaceFlux> fluxes,
                    double accuracy) {
  const PhaseTimer timer(Phase::setup);
  std::vector<ScaledPart> parts;
  parts.push_back(face_part(op, sides, fluxes, accuracy));
  return assembled(std::move(parts), {});
}

void add_function(const Operator& op, const CellTensor& function, double error, Load& load) {
  FunctionTensor own(op.tree());
  static_cast<CellTensor&>(own) = function;
  own.exponent = load.exponent;
  load.is_certain = false;
  add_scaled(stored_part(op, own), load);
  load.error += error * op.data_space().norms.value;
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
  Load load = assembled(volume_parts(op, space, density, accuracy, "--quantity"), {});
  load.is_certain = is_certain(density, op);
  if (op.is_singular()) remove_mean(op, load);
  if (load.suits_wavelets) copy_to_dyadic_cells(op, accuracy, load);
  return load;
}

}  // namespace htwave

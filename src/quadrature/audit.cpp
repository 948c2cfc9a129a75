#include "quadrature/audit.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "problem/validation.hpp"
#include "quadrature/faces.hpp"
#include "quadrature/search.hpp"

namespace htwave::quadrature {
namespace {

/// Terms that are no finite sums of products are expanded to this share of the stated error, within limits.
constexpr double expansion_share = 1e-4;
constexpr double finest_expansion = 1e-13;
constexpr double coarsest_expansion = 1e-7;
/// A norm of the error does not bound values on a face, so they may be off by this many times the relative error.
constexpr double face_safety = 10;
constexpr double least_face_error = 1e-8;
/// The dual norm of a quantity is taken to be at most this, times the root of the dimension, times that on products.
constexpr double dual_norm_safety = 10;
/// Of its width, by which a Rayleigh quotient may lie outside an interval.
constexpr double interval_slack = 0.05;
constexpr double norm_accuracy = 1e-4;
/// Stored eigenfunctions are orthogonal only up to their truncation. Beyond this they do not stand for different
/// states.
constexpr double largest_overlap = 0.5;
/// Of the tolerance, for the error of a converged run. In a stopped one, separate functions may not have parted yet.
constexpr double converged_slack = 1.1;
/// An allowance above this many times the stated error leaves the residual's check next to no force.
constexpr double useful_allowance = 10;

bool is_disjoint(const Interval& stated, Scaled least, Scaled most) {
  return stated.upper < least || most < stated.lower || stated.upper < stated.lower ||
         std::isnan(stated.lower.mantissa()) || std::isnan(stated.upper.mantissa());
}

Estimate quotient_of(const Measured& w) {
  const Scaled value = w.energy.value / w.mass.value;
  return {value, (w.energy.error + abs(value) * w.mass.error) / w.mass.value};
}

/// The ends are for the best combinations of the functions, so a function's own `value` may lie a little outside.
Interval admitted_quotients(const Eigenvalue& stated) {
  const double width = std::abs(stated.upper - stated.lower);
  const double slack = interval_slack * (std::isfinite(width) ? width : std::abs(stated.value));
  return {std::min(stated.lower, stated.value) - slack, std::max(stated.upper, stated.value) + slack};
}

class Auditor {
 public:
  Auditor(const Problem& problem, const Claims& claims, const TreeFunction& v, Audit& result)
      : problem_(problem),
        claims_(claims),
        v_(v),
        result_(result),
        equation_(problem, claims.function.children,
                  std::clamp(expansion_share * claims.error, finest_expansion, coarsest_expansion)),
        one_(equation_.measure(equation_.one())),
        search_(equation_, v, has_no_anchor()) {}

  void check_solution() {
    const Measured v = equation_.measure(v_);
    if (knows_energy()) result_.energy = {v.energy.value, v.energy.error};
    check_faces(v, v_, 0);
    if (problem_.norm_weight.empty()) {
      check_integral(v);
    } else {
      for (const std::string& text : audit_integral(problem_, claims_.function, claims_.integral).faults) fault(text);
    }
    if (shifted_energy(v).most() < 0) fault("a(v, v) is negative, so it is no norm to state an error in");
    if (!check_definiteness()) return;
    const std::optional<Scaled> size = solution_norm(v);
    if (!size) throw NotCheckable("the file states no finite bound");
    const Scaled error = claims_.error * *size + stored_rounding(v);
    // a(u, u) - a(v, v) = 2 a(e, v) + a(e, e) for e = u - v
    const Scaled change = 2 * error * test_norm(v) + (claims_.norm_shift > 0 ? 2 : 1) * error * error;
    if (knows_energy()) {
      check_energy(v.energy.least() - change, v.energy.most() + change);
    } else {
      result_.unchecked.emplace_back(
          "the energy, since with first-order terms and Dirichlet data the norm does not bound it");
    }
    attempt("the residual", [&] { check_residual(v, *size, error); });
    for (const StatedQuantity& quantity : claims_.quantities)
      attempt(quantity.name, [&] { check_quantity(quantity, v, error); });
  }

  void check_integral_alone() { check_integral(equation_.measure(v_)); }

  /// Each family is compared with the one before it too. Says whether the functions are about orthonormal.
  bool check_family(const TreeFunction& family, int members, const TreeFunction* before, int members_before) {
    const auto first = static_cast<int>(result_.quotients.size());
    const int count = std::min(members, static_cast<int>(claims_.eigenvalues.size()) - first);
    const ScaledMatrix overlaps = Contraction(equation_.mass(), family, family).integrals();
    const ScaledMatrix crossed =
        Contraction(equation_.mass(), before != nullptr ? *before : family, family).integrals();
    for (int j = 0; j < count; ++j) {
      if (norm_accuracy + equation_.rounding() < abs(overlaps.at(j, j) - 1)) {
        fault("an eigenfunction does not have the norm 1");
        return false;
      }
      for (int k = -members_before; k < j; ++k) {
        if (!(largest_overlap < abs(k < 0 ? crossed.at(k + members_before, j) : overlaps.at(j, k)))) continue;
        if (k >= 0 || claims_.error <= claims_.tolerance * converged_slack)
          fault("two eigenfunctions are far from orthogonal");
      }
    }
    const std::vector<Measured> states = equation_.measure_each(family, count);
    for (int k = 0; k < count; ++k) {
      check_faces(states[k], family, k);
      const Estimate quotient = quotient_of(states[k]);
      result_.quotients.push_back({quotient.value, quotient.error});
      if (is_disjoint(admitted_quotients(claims_.eigenvalues[first + k]), quotient.least(), quotient.most()))
        fault(fmt::format("the Rayleigh quotient of function {} lies outside the stated interval", first + k + 1));
    }
    return true;
  }

  void check_eigenvalues() {
    int members = static_cast<int>(claims_.function.read(0).shape[2]);
    if (!check_family(v_, members, nullptr, 0)) return;
    std::optional<TreeFunction> before;
    for (const StoredFunction& stored : claims_.further_families) {
      if (result_.quotients.size() == claims_.eigenvalues.size()) break;
      std::optional<TreeFunction> family = TreeFunction::read(stored, equation_.sides());
      if (!family) return fault("its function does not live on the problem's box");
      const int members_before = std::exchange(members, static_cast<int>(stored.read(0).shape[2]));
      if (!check_family(*family, members, before ? &*before : &v_, members_before)) return;
      before = std::move(family);
    }
    if (claims_.follows_well) return;
    const TreeFunction product = search_.lowest_quotient();
    const Estimate quotient = quotient_of(equation_.measure(product));
    result_.product_quotient = {quotient.value, quotient.error};
    const Eigenvalue& first = claims_.eigenvalues[0];
    if (quotient.most() < first.lower) {
      fault(fmt::format("a product function has a Rayleigh quotient below the {}",
                        first.proven ? "proven lower end" : "lower end, so an eigenvalue was missed"));
    }
  }

 private:
  void fault(const std::string& text) {
    if (std::ranges::find(result_.faults, text) == result_.faults.end()) result_.faults.push_back(text);
  }

  void attempt(const std::string& part, const std::function<void()>& check) {
    try {
      check();
    } catch (const NotCheckable& reason) {
      result_.unchecked.push_back(part + ", since " + reason.what());
    }
  }

  /// With both first-order terms and Dirichlet data, the equation's energy is that of the norm, and not the stated one.
  [[nodiscard]] bool knows_energy() const { return problem_.dirichlet.empty() || !has_first_order_terms(problem_); }

  /// The integral of the capacity, without the norm's weight.
  [[nodiscard]] Scaled volume() const {
    if (problem_.norm_weight.empty()) return one_.mass.value;
    Scaled product = 1;
    for (const Side& side : problem_.sides) product = product * (side.upper - side.lower);
    return product;
  }

  /// Whether constants are test functions without energy. Then u is the solution with the mean zero.
  [[nodiscard]] bool has_no_anchor() const {
    const auto is_fixed = [](const Side& side) { return std::ranges::count(side.boundary, Boundary::dirichlet) > 0; };
    return std::ranges::none_of(problem_.sides, is_fixed) && !(one_.energy.error < abs(one_.energy.value));
  }

  [[nodiscard]] Estimate shifted_energy(const Measured& w) const {
    return w.energy + Estimate{claims_.norm_shift * w.mass.value, claims_.norm_shift * w.mass.error};
  }

  /// |a(e, w)| <= |e|_s |w|_s + s |e| |w| <= |e|_s (|w|_s + sqrt(s) |w|), with L2 norms, as a(e, e) is not negative.
  [[nodiscard]] Scaled test_norm(const Measured& w) const {
    return root_of(shifted_energy(w).most()) + root_of(claims_.norm_shift * w.mass.most());
  }

  /// The least upper bound on |u|_s that the statements imply.
  [[nodiscard]] std::optional<Scaled> solution_norm(const Measured& v) const {
    std::optional<Scaled> norm;
    if (claims_.error < 1) norm = root_of(shifted_energy(v).most()) / (1 - claims_.error);
    if (knows_energy() && claims_.norm_shift == 0 && std::isfinite(claims_.error + claims_.energy.upper.mantissa())) {
      const Scaled stated = root_of(claims_.energy.upper);
      if (!norm || stated < *norm) norm = stated;
    }
    return norm;
  }

  /// With Dirichlet data, v may be large beside its norm, as a constant is. Then the rounding of its coefficients
  /// counts. It is given the ratio of energy to mass that a product of parabolas has.
  [[nodiscard]] Scaled stored_rounding(const Measured& v) const {
    if (problem_.dirichlet.empty()) return 0;
    TreeFunction parabolas = equation_.one();
    for (StoredNode& leaf : parabolas.leaves) leaf = {{1, 3, 1}, {1, 0, -1}, leaf.breaks};
    const Measured unit = equation_.measure(parabolas);
    return root_of(equation_.rounding() * unit.energy_error / unit.mass.value * v.mass.value);
  }

  void check_faces(const Measured& v, const TreeFunction& function, int column) {
    const std::optional<FaceSamples> samples = sample_faces(problem_, equation_.tree(), function, column);
    if (!samples) return;
    const Scaled size = samples->data + root_of(v.mass.value / volume());
    // The interval of an eigenvalue says nothing of its function, which must meet the faces' conditions exactly.
    const double error = problem_.dirichlet.empty() ? 0 : std::max(claims_.error, claims_.tolerance);
    if (std::isfinite(error) &&
        face_safety * (error + least_face_error + equation_.rounding()) * size < samples->mismatch)
      fault("its function misses the conditions on the Dirichlet or periodic faces");
  }

  void check_integral(const Measured& v) {
    const Scaled integral = Contraction(equation_.mass(), equation_.one(), v_).integral();
    const Scaled allowance = equation_.rounding() * root_of(one_.mass.value * v.mass.value);
    if (is_disjoint({claims_.integral, claims_.integral}, integral - allowance, integral + allowance))
      fault("the stated integral is not that of its function");
  }

  /// Only terms of order zero and one can make the operator indefinite.
  bool check_definiteness() {
    if (problem_.reaction >= 0 && !problem_.potential && problem_.interaction.empty() && problem_.coulomb.empty() &&
        !has_first_order_terms(problem_))
      return true;
    const TreeFunction product = search_.lowest_quotient();
    if (!(equation_.measure(product).energy.most() < 0)) return true;
    fault("a product function has a negative energy, so the operator is not positive definite");
    return false;
  }

  void check_energy(Scaled least, Scaled most) {
    if (is_disjoint(claims_.energy, least, most)) fault("the stated energy does not fit its function and its bound");
  }

  /// f(w) - a(v, w) = a(u - v, w) for each test function w. `size` is that of u, and `stated` that of u - v.
  /// With first-order terms the norm of u - v does not bound this. But the stated bound is one of the residual's dual
  /// norm, which does, unless it is the bound 1 that the zero function has anyway.
  void check_residual(const Measured& v, Scaled size, Scaled stated) {
    const Functional load = equation_.load();
    const TreeFunction product = search_.largest_residual(load, &v_);
    const Measured test = equation_.measure(product);
    Estimate error;
    const auto consider = [&](const Estimate& residual, const Measured& w) {
      const Scaled norm = test_norm(w);
      if (!(0 < norm)) return;
      const Estimate found{abs(residual.value) / norm, residual.error / norm};
      if (error.most().mantissa() == 0 || error.least() < found.least()) error = found;
    };
    consider(equation_.apply(load, test) - equation_.energy(v, test), test);
    // Without Dirichlet data v is a test function too, and a(u, u) = 2 f(v) - a(v, v) + a(u - v, u - v).
    const std::optional<Estimate> work =
        problem_.dirichlet.empty() ? std::optional(equation_.apply(load, v)) : std::nullopt;
    if (work) consider(*work - v.energy, v);

    const bool is_symmetric = !has_first_order_terms(problem_);
    const bool is_trivial = !is_symmetric && claims_.error >= 1 && v.mass.value.mantissa() == 0;
    if (stated < error.least() && !is_trivial)
      fault("the residual at a test function exceeds what the stated bound allows");
    const Scaled unit = 0 < size ? size : error.most();  // against u = 0, any error is all of it
    (is_symmetric ? result_.least_error : result_.least_bound) =
        0 < unit ? Audit::Measure{error.value / unit, error.error / unit} : Audit::Measure{};
    if (0 < size && useful_allowance * stated < error.error) {
      result_.unchecked.emplace_back("errors below the residual's allowance, which is well above the stated bound");
    }
    if (work && is_symmetric) {
      const Estimate gain = *work + *work - v.energy;
      const Scaled least = larger(error.least(), 0);
      check_energy(gain.least() + least * least, gain.most() + stated * stated);
    }
  }

  /// |g(u) - g(v)| is at most the dual norm of g times the error. Test functions bound that norm from below only.
  void check_quantity(const StatedQuantity& quantity, const Measured& v, Scaled error) {
    const Functional density = equation_.density(quantity.density);
    const TreeFunction product = search_.largest_residual(density, nullptr);
    const Measured test = equation_.measure(product);
    const Estimate value = equation_.apply(density, v);
    const Estimate at_test = equation_.apply(density, test);
    if (!(0 < test.energy.least())) throw NotCheckable("no test function shows its sensitivity");
    const Scaled dual_norm = (abs(at_test.value) + at_test.error) / root_of(test.energy.least());
    // The second term is for errors that resemble v, which may be far from any product, and for those on the faces.
    const Scaled radius = dual_norm_safety * (std::sqrt(equation_.sides().size()) * dual_norm * error +
                                              claims_.error * equation_.magnitude(density, v_));
    if (is_disjoint(quantity.interval, value.least() - radius, value.most() + radius))
      fault(fmt::format("the interval of {} does not fit its function and its bound", quantity.name));
  }

  const Problem& problem_;
  const Claims& claims_;
  const TreeFunction& v_;
  Audit& result_;
  Equation equation_;
  Measured one_;
  ProductSearch search_;
};

/// `subject` is what the `check` is of.
Audit run_audit(Problem problem, const Claims& claims, std::string_view subject, void (Auditor::*check)()) {
  const Problem valid = validate_except_spectrum(std::move(problem)).problem;
  const std::vector<Side> sides = with_parameters(valid.sides, valid.parameters, valid.distributions);
  if (claims.function.children.size() != 2 * sides.size() - 1) refuse("--dim: it is not that of the function");
  Audit result;
  const std::optional<TreeFunction> v = TreeFunction::read(claims.function, sides);
  if (!v) {
    result.faults.emplace_back("its function does not live on the problem's box");
    return result;
  }
  try {
    Auditor auditor(valid, claims, *v, result);
    (auditor.*check)();
  } catch (const NotCheckable& reason) {
    result.unchecked.push_back(fmt::format("{}, since {}", subject, reason.what()));
  }
  return result;
}

}  // namespace

Audit audit(Problem problem, const Claims& claims) {
  if (!problem.exponent.empty() && problem.conductivity.empty()) {
    Audit result = audit_integral(problem, claims.function, claims.integral);
    result.unchecked.emplace_back("the bound, since the conductivity is an exponential of a sum over the parameters");
    return result;
  }
  return claims.eigenvalues.empty()
             ? run_audit(std::move(problem), claims, "the bound", &Auditor::check_solution)
             : run_audit(std::move(problem), claims, "the eigenvalues", &Auditor::check_eigenvalues);
}

Audit audit_integral(const Problem& problem, const StoredFunction& function, Scaled integral) {
  Problem box{.dim = problem.dim, .parameters = problem.parameters, .distributions = problem.distributions};
  for (const Side& side : problem.sides) box.sides.push_back({side.lower, side.upper});
  return run_audit(std::move(box), {.function = function, .integral = integral}, "the integral",
                   &Auditor::check_integral_alone);
}

}  // namespace htwave::quadrature

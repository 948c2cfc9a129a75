// Tests what a result states against integrals of its function with the problem's formulas, as docs/results.md
// describes. It uses none of the fits, forms and bounds of the solver. It can refute a statement but not prove it, and
// its allowances for quadrature and rounding are estimates. Nothing here communicates.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "htwave/problem/problem.hpp"
#include "htwave/solver/progress.hpp"

namespace htwave::quadrature {

struct StatedQuantity {
  std::string name;
  std::vector<Term> density;
  Interval interval;
};

struct Claims {
  StoredFunction function;  ///< with eigenvalues, its root has a column for each
  double tolerance = 0;     ///< that the run aimed at
  double error = 0;         ///< the bound on |u - v|_s / |u|_s, with whatever slack it is given
  double norm_shift = 0;    ///< s in |w|_s^2 = a(w, w) + s (w, w)
  Interval energy{};
  Scaled integral = 0;
  std::vector<StatedQuantity> quantities{};
  std::vector<Eigenvalue> eigenvalues{};
  std::vector<StoredFunction> further_families{};  ///< whose members follow those of `function`
  bool follows_well = false;                       ///< so lower eigenvalues may lie elsewhere
};

struct Audit {
  struct Measure {
    Scaled value;
    Scaled allowance;
  };
  /// |u - v|_s / |u|_s is at least this value less its allowance, if the stated size of u is right.
  std::optional<Measure> least_error{};
  /// In its place with first-order terms: any bound from the dual norm of the residual is at least this.
  std::optional<Measure> least_bound{};
  std::optional<Measure> energy{};            ///< a(v, rho v)
  std::vector<Measure> quotients{};           ///< of the stored eigenfunctions
  std::optional<Measure> product_quotient{};  ///< the lowest that was found
  std::vector<std::string> faults{};          ///< the statements that are refuted
  std::vector<std::string> unchecked{};       ///< each part that could not be checked, with the reason
};

/// Throws an input error if the problem is invalid.
[[nodiscard]] Audit audit(Problem problem, const Claims& claims);

/// Checks only that the function lives on the problem's box and has this integral, whatever the equation is.
[[nodiscard]] Audit audit_integral(const Problem& problem, const StoredFunction& function, Scaled integral);

}  // namespace htwave::quadrature

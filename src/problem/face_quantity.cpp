#include "problem/face_quantity.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/fail.hpp"
#include "problem/validation.hpp"

namespace htwave {
namespace {

std::vector<Term> multiplied_terms(std::vector<Term> terms, double factor) {
  for (Term& term : terms) term.coefficient = term.coefficient * factor;
  return terms;
}

bool is_number(const Term& term) { return is_plain_product(term) && !term.product && term.factors.empty(); }

}  // namespace

void validate(const FaceQuantity& quantity, std::span<const Side> sides) {
  const auto [i, end] = quantity.face;
  if (i < 0 || i >= std::ssize(sides) || end < 0 || end > 1) refuse("{}: the face does not exist", quantity.option());
  if (quantity.kind != FaceQuantity::Kind::flux) return;
  if (sides[i].boundary.at(end) == Boundary::periodic)
    refuse("--flux: x{} is periodic, so its faces are no boundary; only D, N and R faces are offered", i + 1);
  if (sides[i].boundary.at(end) != Boundary::dirichlet) return;
  for (int j = 0; j < std::ssize(sides); ++j) {
    if (j == i || std::ranges::count(sides[j].boundary, Boundary::dirichlet) == 0) continue;
    refuse(
        "--flux: this D face of x{} meets a D face of x{}, and no bound in energy tells their fluxes apart at the "
        "edge; the faces around it must be N, R or periodic",
        i + 1, j + 1);
  }
}

void fold_ambient(Problem& problem) {
  for (const FaceFlux& ambient : std::exchange(problem.ambient, {})) {
    std::vector<Face> faces;
    std::vector<double> transfers;  // the h of each
    for (int face = 0; face < 2 * problem.dim; ++face) {
      const Side& side = problem.sides[face / 2];
      if (!ambient.is_on({face / 2, face % 2}) || !takes_flux(side.boundary.at(face % 2))) continue;
      faces.push_back({face / 2, face % 2});
      transfers.push_back(side.robin.at(face % 2));
    }
    if (std::ranges::count(transfers, 0.0) == std::ssize(transfers))
      refuse("--ambient: it has no effect, since --boundary has no R face with an h above 0");
    const bool is_constant = std::ranges::all_of(ambient.terms, is_number);
    // One function for all faces keeps the ranks low.
    if (!is_constant && std::ranges::count(transfers, transfers[0]) == std::ssize(transfers)) {
      problem.fluxes.push_back({multiplied_terms(ambient.terms, transfers[0]), ambient.coordinate, ambient.end});
      continue;
    }
    for (std::size_t k = 0; k < faces.size(); ++k) {
      const auto [i, end] = faces[k];
      std::vector<Term> terms = multiplied_terms(ambient.terms, transfers[k]);
      if (is_constant) {
        double& flux = problem.sides[i].flux.at(end);
        for (const Term& term : terms) flux += term.coefficient.value();
        if (!std::isfinite(flux)) refuse("--ambient: its product with h is not finite on a face of x{}", i + 1);
      } else if (transfers[k] > 0) {
        problem.fluxes.push_back({std::move(terms), i, end});
      }
    }
  }
}

}  // namespace htwave

// The terms of first order, for z = sqrt(rho) u. See docs/drift.md. Processes that share a result call these functions
// within deciding_once().
#pragma once

#include "operator/form.hpp"
#include "operator/norm_weight.hpp"

namespace htwave {

/// The integral of convection . grad z phi - z drift . grad phi + potential z phi.
struct Transport {
  std::vector<SparseSum> convection;  ///< for each coordinate in space
  std::vector<SparseSum> drift;
  SparseSum potential;
  std::vector<SparseSum> difference;  ///< of the two fields, which does not depend on the weight
};

/// The functions are numbers in the form's table.
[[nodiscard]] Transport transport_of(const Problem& problem, const NormWeight& weight, double accuracy, Form& form);
/// Sets the form's `symmetric`.
void split_transport(const Problem& problem, const Transport& transport, double accuracy, Form& form);
/// Adds the terms to the form's products, and sets the rest of its `first_order`.
void add_transport(const Transport& transport, Form& form);

}  // namespace htwave

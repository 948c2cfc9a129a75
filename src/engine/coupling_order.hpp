#pragma once

#include "engine/product_model.hpp"

namespace htwave {

/// Whether another order of the coordinates could lower the ranks.
[[nodiscard]] bool has_free_order(const Form& form);

/// An order for the linear tree in which few strong couplings cross each edge, as reordered() takes it. It is empty
/// unless that is much better than the present one. The model is of the form's operator. The couplings are weighed in
/// the well around a point, by default the centre of the box. Collective; the coordinator decides.
[[nodiscard]] std::vector<int> coupling_order(const Form& form, const ProductModel& model, const Vector& well);

}  // namespace htwave

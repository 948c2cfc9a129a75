#pragma once

#include "htwave/problem/problem.hpp"

namespace htwave {

/// With each parameter's leaf times its density_root() to the `power` 1 or -1: from u to what the solver holds, and
/// back. Only the former may be orthogonalised, since u can be huge where it is improbable. `distributions` are those
/// of a valid problem, and a result for -1 has them. A leaf on another interval stays as it is. Reads nothing yet.
[[nodiscard]] StoredFunction times_roots(StoredFunction function, const std::vector<Distribution>& distributions,
                                         int power);

}  // namespace htwave

#pragma once

#include "io/hdf5.hpp"

namespace htwave {

/// Throws a file error unless what a result states is whole and has a meaning: no NaN, no interval with swapped ends,
/// and a function for each eigenvalue that was sought and each stored time. Whether it is true is for verify_result to
/// say.
void require_meaningful_statements(const hdf5::Group& root);

}  // namespace htwave

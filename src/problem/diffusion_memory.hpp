// A dense diffusion matrix can outgrow the memory limit before any tensor exists. These checks throw a memory Error
// that names the need. `limit` is what one process may hold, in bytes. They do not communicate.
#pragma once

#include <cstdint>

namespace htwave {

/// For a step that holds this many bytes at once.
void require_room_for_diffusion(std::int64_t bytes, std::int64_t limit);

/// For a whole run with a matrix of this many nonzero entries, whose eigenvalues take `spectrum_bytes`.
void require_room_for_entries(std::int64_t entries, std::int64_t spectrum_bytes, std::int64_t limit);

}  // namespace htwave

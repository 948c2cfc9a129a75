#pragma once

#include <cstdint>
#include <filesystem>
#include <limits>
#include <optional>
#include <string_view>
#include <vector>

#include "algebra/syntax.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {

/// The path in a value of --diffusion that has the form file:PATH.
[[nodiscard]] std::optional<std::filesystem::path> diffusion_file(std::string_view text);

/// The matrix of a value of --diffusion, symmetrised; empty for `identity`. A relative path starts from `folder`.
/// A file whose matrix does not fit `max_memory`, as in Settings, is a memory error before it takes that much.
[[nodiscard]] std::vector<MatrixEntry> parse_diffusion(std::string_view text, const Scope& scope,
                                                       const std::filesystem::path& folder = {},
                                                       std::int64_t max_memory = 0);

/// The diagonal and the nonzero entries of a dense table or a Matrix Market file, from text with plain punctuation.
[[nodiscard]] std::vector<MatrixEntry> parse_matrix(
    std::string_view text, int dim, std::string_view origin,
    std::int64_t memory_limit = std::numeric_limits<std::int64_t>::max());

}  // namespace htwave

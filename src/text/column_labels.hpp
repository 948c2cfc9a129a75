// What the labels of a table's columns say about coordinates.
#pragma once

#include <cstddef>
#include <optional>
#include <string_view>
#include <vector>

#include "text/cells.hpp"

namespace htwave {

struct CoordinateColumns {
  std::vector<std::size_t> places;   ///< of x1 to xd, from 0
  std::vector<std::size_t> surplus;  ///< of y or z beyond the dimension, which ParaView writes in any case
};

/// The columns of the coordinates, if the labels name each exactly once: as x1 or x_1, counted from 0 or 1, as x, y
/// and z, or as Points:0, pos_x and the like, with or without a unit. Other names that differ only in a number or in
/// x, y and z count if there is no further column but an index.
[[nodiscard]] std::optional<CoordinateColumns> coordinate_columns(const Cells& labels, std::size_t dim);

/// The first label that names a coordinate other than the one at its position.
[[nodiscard]] std::optional<std::string_view> misplaced_label(const Cells& labels);
/// Whether the label plainly names a coordinate.
[[nodiscard]] bool names_coordinate(std::string_view label);
/// Whether the coordinates among the words are first mentioned in the order of their numbers.
[[nodiscard]] bool mentions_in_order(const Cells& words);
/// Whether it is the label of a column that numbers or names the rows. The empty label is one.
[[nodiscard]] bool is_index_label(std::string_view label);

}  // namespace htwave

// The mark of htwave's files, and how they hold wide numbers and choices; see docs/file-format.md. Nothing here
// communicates. `root` is the root of a file; a reader throws a file error if its part is missing or malformed.
#pragma once

#include <array>
#include <string>

#include "core/rigour.hpp"
#include "htwave/solver/progress.hpp"
#include "htwave/solver/settings.hpp"
#include "io/hdf5.hpp"
#include "solver/state.hpp"

namespace htwave {

enum class FileKind { result, checkpoint };
/// For each kind.
inline constexpr std::array<int, 2> format_versions{1, StateRecord::current_version};

void write_format(const hdf5::Group& root, FileKind kind);
/// Refuses any other kind of file, and a newer format version.
void require_format(const hdf5::Group& root, FileKind kind = FileKind::result);

/// A number that may lie outside the range of a double, as three attributes.
void write_wide(const hdf5::Group& group, const std::string& name, Scaled value);
[[nodiscard]] Scaled read_wide(const hdf5::Group& group, const std::string& name);

[[nodiscard]] std::string name_of(StopReason reason);
[[nodiscard]] std::string name_of(Method method);
[[nodiscard]] std::string name_of(Preset preset);
[[nodiscard]] std::string name_of(TreeShape shape);
/// "enclosed" or "estimated".
[[nodiscard]] std::string name_of(Rigour rigour);
/// The inverse of name_of, for an attribute.
template <class Choice>
[[nodiscard]] Choice read_choice(const hdf5::Group& group, const std::string& attribute);

}  // namespace htwave

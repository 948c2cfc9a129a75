#include "io/file_format.hpp"

#include <algorithm>
#include <span>

#include "core/fail.hpp"

namespace htwave {
namespace {

// In the order of each enumeration.
constexpr std::array format_names{"htwave", "htwave-checkpoint"};
constexpr std::array reason_names{"converged",  "interrupted",    "max_iterations", "max_rank",
                                  "max_memory", "rounding_floor", "stalled"};
constexpr std::array method_names{"richardson", "galerkin"};
constexpr std::array preset_names{"practical", "paper"};
constexpr std::array tree_names{"balanced", "linear"};
constexpr std::array rigour_names{"enclosed", "estimated", "estimated"};

std::span<const char* const> names_of(StopReason) { return reason_names; }
std::span<const char* const> names_of(Method) { return method_names; }
std::span<const char* const> names_of(Preset) { return preset_names; }
std::span<const char* const> names_of(TreeShape) { return tree_names; }
std::span<const char* const> names_of(Rigour) { return rigour_names; }

}  // namespace

void write_format(const hdf5::Group& root, FileKind kind) {
  root.set_text("format", format_names.at(static_cast<std::size_t>(kind)));
  root.set_integer("format_version", format_versions.at(static_cast<std::size_t>(kind)));
}

void require_format(const hdf5::Group& root, FileKind kind) {
  const std::string format = root.has_attribute("format") ? root.text("format") : "";
  if (std::find(format_names.begin(), format_names.end(), format) == format_names.end()) {
    fail_file("{}: not a file written by htwave", root.file());
  }
  if (format != format_names.at(static_cast<std::size_t>(kind))) {
    fail_file("{}: this is {}", root.file(),
              kind == FileKind::result ? "a checkpoint, not a result" : "a result, not a checkpoint");
  }
  const int format_version = format_versions.at(static_cast<std::size_t>(kind));
  const std::int64_t version = root.integer("format_version");
  if (version < 1 || version > format_version) {
    fail_file("{}: the file has format version {}, and this htwave reads up to version {}", root.file(), version,
              format_version);
  }
}

void write_wide(const hdf5::Group& group, const std::string& name, Scaled value) {
  group.set_number(name, value.value());
  group.set_number(name + "_mantissa", value.mantissa());
  group.set_integer(name + "_exponent", value.exponent());
}

Scaled read_wide(const hdf5::Group& group, const std::string& name) {
  return {group.number(name + "_mantissa"), group.integer(name + "_exponent")};
}

std::string name_of(StopReason reason) { return reason_names.at(static_cast<std::size_t>(reason)); }

std::string name_of(Method method) { return method_names.at(static_cast<std::size_t>(method)); }

std::string name_of(Preset preset) { return preset_names.at(static_cast<std::size_t>(preset)); }

std::string name_of(TreeShape shape) { return tree_names.at(static_cast<std::size_t>(shape)); }

std::string name_of(Rigour rigour) { return rigour_names.at(static_cast<std::size_t>(rigour)); }

template <class Choice>
Choice read_choice(const hdf5::Group& group, const std::string& attribute) {
  const std::span names = names_of(Choice{});
  const std::string text = group.text(attribute);
  const auto found = std::find(names.begin(), names.end(), text);
  if (found == names.end()) fail_file("{}: the {} \"{}\" is unknown", group.where(), attribute, text);
  return static_cast<Choice>(found - names.begin());
}
template StopReason read_choice(const hdf5::Group&, const std::string&);
template Method read_choice(const hdf5::Group&, const std::string&);
template Preset read_choice(const hdf5::Group&, const std::string&);
template TreeShape read_choice(const hdf5::Group&, const std::string&);
template Rigour read_choice(const hdf5::Group&, const std::string&);

}  // namespace htwave

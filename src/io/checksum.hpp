#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <span>
#include <string>

namespace htwave {

/// CRC-32, which detects every single flipped bit and every burst of up to 32.
class Checksum {
 public:
  template <class Contiguous>
  void add(const Contiguous& values) {
    add_bytes(std::as_bytes(std::span(values)));
  }
  [[nodiscard]] std::uint32_t value() const { return value_; }

 private:
  void add_bytes(std::span<const std::byte> bytes);
  std::uint32_t value_ = 0;
};

/// A checkpoint starts with a seal of this size, which states the file's size and the checksum of the rest.
inline constexpr int seal_bytes = 512;

/// The seal that belongs at the start of `file`. Throws a file error if it cannot be read.
[[nodiscard]] std::string seal_for(const std::filesystem::path& file);

/// What is wrong with a sealed file, in words that follow its name; nothing if it is sound. Does not use HDF5.
[[nodiscard]] std::optional<std::string> seal_fault(const std::filesystem::path& file);

}  // namespace htwave

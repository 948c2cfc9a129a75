#include "io/checksum.hpp"

#include <zlib.h>

#include <cerrno>
#include <cstdio>
#include <cstring>
#include <memory>
#include <string_view>
#include <vector>

#include "core/fail.hpp"

namespace htwave {
namespace {

constexpr std::string_view seal_start = "htwave checkpoint ";

struct Seals {
  std::string found;
  std::string due;
};

/// Nothing if the file cannot be read; errno then says why.
std::optional<Seals> read_seals(const std::filesystem::path& path) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rb"), std::fclose);
  if (!file) return std::nullopt;
  Seals seals{std::string(seal_bytes, '\0'), {}};
  std::size_t size = std::fread(seals.found.data(), 1, seal_bytes, file.get());
  seals.found.resize(size);
  Checksum sum;
  std::vector<char> buffer(1 << 16);
  while (const std::size_t count = std::fread(buffer.data(), 1, buffer.size(), file.get())) {
    sum.add(std::span(buffer).first(count));
    size += count;
  }
  if (std::ferror(file.get()) != 0) return std::nullopt;
  seals.due = fmt::format("{}bytes={} crc32={:08x}\n", seal_start, size, sum.value());
  seals.due.resize(seal_bytes, '\0');
  return seals;
}

}  // namespace

void Checksum::add_bytes(std::span<const std::byte> bytes) {
  if (bytes.empty()) return;  // zlib takes a null pointer as a request to start again
  value_ = static_cast<std::uint32_t>(crc32_z(value_, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()));
}

std::string seal_for(const std::filesystem::path& file) {
  const std::optional<Seals> seals = read_seals(file);
  if (!seals) fail_file("{}: cannot read: {}", file.string(), std::strerror(errno));
  return seals->due;
}

std::optional<std::string> seal_fault(const std::filesystem::path& file) {
  std::error_code error;
  const bool is_regular = std::filesystem::is_regular_file(file, error);
  if (!is_regular) return "cannot be read: " + (error ? error.message() : "it is not a regular file");
  const std::optional<Seals> seals = read_seals(file);
  if (!seals) return fmt::format("cannot be read: {}", std::strerror(errno));
  if (!seals->found.starts_with(seal_start)) return "is damaged, or is not a checkpoint";
  if (seals->found != seals->due) return "is damaged: its size or checksum is wrong";
  return std::nullopt;
}

}  // namespace htwave

// The heap consists of collections. A collection has a header with its size, then objects, each with a header that
// holds its index and size. The object of index 0 is the free space, which ends the collection.
#include "io/text_heap.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "core/fail.hpp"

namespace htwave::hdf5 {
namespace {

constexpr std::string_view collection_signature{"GCOL\1\0\0\0", 8};
constexpr std::size_t heap_header_bytes = 16;  // of a collection and of an object; the last 8 are the size
constexpr std::size_t heap_alignment = 8;
constexpr std::size_t scan_bytes = std::size_t{1} << 18;

/// Fewer than `count` only at the end of the file.
std::string bytes_at(int descriptor, const std::string& file, std::uint64_t start, std::size_t count) {
  std::string bytes(count, '\0');
  std::size_t filled = 0;
  while (filled < count) {
    const ssize_t got = pread(descriptor, bytes.data() + filled, count - filled, static_cast<off_t>(start + filled));
    if (got == 0) break;
    if (got < 0 && errno != EINTR) fail_file("{}: cannot read: {}", file, std::strerror(errno));
    if (got > 0) filled += got;
  }
  bytes.resize(filled);
  return bytes;
}

std::uint64_t little_endian(std::string_view bytes) {
  std::uint64_t value = 0;
  for (std::size_t k = bytes.size(); k-- > 0;) value = value << 8 | static_cast<unsigned char>(bytes[k]);
  return value;
}

std::uint64_t stated_size(std::string_view header) { return little_endian(header.substr(8, 8)); }

/// Says whether the objects fill the collection exactly.
bool add_objects(std::string_view collection, std::set<std::string>& texts) {
  std::set<std::uint64_t> indices;
  for (std::string_view rest = collection.substr(heap_header_bytes); rest.size() >= heap_header_bytes;) {
    const std::uint64_t index = little_endian(rest.substr(0, 2));
    const std::uint64_t size = stated_size(rest);
    if (index == 0) return size == rest.size();
    rest.remove_prefix(heap_header_bytes);
    if (size > rest.size() || !indices.insert(index).second) return false;
    texts.emplace(rest.substr(0, size));
    rest.remove_prefix(std::min((size + heap_alignment - 1) / heap_alignment * heap_alignment, rest.size()));
  }
  return true;
}

}  // namespace

std::set<std::string> heap_texts(int descriptor, const std::string& file) {
  struct stat status {};
  if (fstat(descriptor, &status) != 0) fail_file("{}: cannot read: {}", file, std::strerror(errno));
  const auto end = static_cast<std::uint64_t>(status.st_size);
  std::set<std::string> texts;
  for (std::uint64_t start = 0; start < end;) {
    const std::string block = bytes_at(descriptor, file, start, scan_bytes + collection_signature.size() - 1);
    const std::size_t found = block.find(collection_signature);
    start += std::min(found, scan_bytes);
    if (found == std::string::npos) continue;
    const std::string header = bytes_at(descriptor, file, start, heap_header_bytes);
    const std::uint64_t size = header.size() == heap_header_bytes ? stated_size(header) : 0;
    if (size < heap_header_bytes || size > end - start || !add_objects(bytes_at(descriptor, file, start, size), texts))
      fail_file("{}: the file is damaged in the block of texts at byte {}", file, start);
    start += size;
  }
  return texts;
}

}  // namespace htwave::hdf5

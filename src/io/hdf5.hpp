// The only calls to HDF5. Nothing here communicates or prints; every failure is a file error that names the object.
#pragma once

#include <cstdint>
#include <memory>
#include <set>
#include <span>
#include <string>
#include <vector>

namespace htwave::hdf5 {

using Shape = std::vector<std::int64_t>;

/// A whole dataset, row-major.
template <class T>
struct Array {
  Shape shape;
  std::vector<T> values;
};

/// Where a dataset's numbers go. Either way they have a checksum, which HDF5 tests on reading.
enum class Storage : std::uint8_t {
  chunks,
  header,  ///< if they fit there; this is about twice as fast
};

/// For the file of a tree with this many nodes. Chunks are what other tools expect, and cost little if few.
[[nodiscard]] constexpr Storage storage_for(std::int64_t nodes) {
  constexpr std::int64_t most_chunked_nodes = 16;
  return nodes > most_chunked_nodes ? Storage::header : Storage::chunks;
}

/// Owns an HDF5 identifier of any kind.
class Handle {
 public:
  explicit Handle(std::int64_t id = -1) : id_(id) {}
  Handle(Handle&& other) noexcept;
  Handle& operator=(Handle&& other) noexcept;
  ~Handle();

  operator std::int64_t() const { return id_; }
  /// Gives up ownership.
  std::int64_t release();

 private:
  std::int64_t id_;
};

/// A group of a file, which stays open as long as one of its groups does. Names may be paths such as "node/3".
class Group {
 public:
  /// The root of an existing file, read-only. The program may have it open for reading too.
  [[nodiscard]] static Group open(const std::string& file);

  [[nodiscard]] const std::string& file() const { return file_; }
  /// "FILE:/PATH", for messages.
  [[nodiscard]] std::string where() const { return file_ + ":" + (path_.empty() ? "/" : path_); }

  [[nodiscard]] bool has(const std::string& name) const;
  [[nodiscard]] Group group(const std::string& name) const;
  /// The names of the groups and datasets in this group, in alphabetical order.
  [[nodiscard]] std::vector<std::string> members() const;
  [[nodiscard]] Shape shape(const std::string& dataset) const;
  [[nodiscard]] Array<double> numbers(const std::string& dataset) const;
  [[nodiscard]] Array<std::int64_t> integers(const std::string& dataset) const;

  /// Attributes hold one value each. number() also reads integers.
  [[nodiscard]] bool has_attribute(const std::string& name) const;
  [[nodiscard]] std::vector<std::string> attributes() const;
  [[nodiscard]] std::int64_t integer(const std::string& attribute) const;
  [[nodiscard]] double number(const std::string& attribute) const;
  [[nodiscard]] std::string text(const std::string& attribute) const;

  /// Creates missing parents too.
  [[nodiscard]] Group create_group(const std::string& name) const;
  /// Missing parents are created.
  void write(const std::string& dataset, const Shape& shape, std::span<const double> values) const;
  void write(const std::string& dataset, const Shape& shape, std::span<const std::int64_t> values) const;
  void set_integer(const std::string& attribute, std::int64_t value) const;
  void set_number(const std::string& attribute, double value) const;
  void set_text(const std::string& attribute, const std::string& value) const;

 private:
  friend class NewFile;
  Group(Handle handle, std::string file, std::string path, Storage storage = Storage::chunks);

  /// These return `status`, or throw if it is negative.
  std::int64_t written(std::int64_t status) const;
  std::int64_t check(std::int64_t status, const char* action, const std::string& name) const;
  [[nodiscard]] Handle open_attribute(const std::string& name) const;
  [[nodiscard]] Shape shape_of(const Handle& dataset, const std::string& name) const;
  template <class T>
  [[nodiscard]] Array<T> read_dataset(const std::string& name) const;
  template <class T>
  [[nodiscard]] T read_attribute(const std::string& name) const;
  void write_dataset(const std::string& name, const Shape& shape, std::int64_t type, const void* values) const;
  void write_attribute(const std::string& name, std::int64_t type, const void* value) const;

  Handle handle_;
  std::string file_;
  std::string path_;
  Storage storage_;
  std::shared_ptr<const std::set<std::string>> texts_;  // all that the file's heap holds, if it is being read
};

/// A file being written. Its other groups must be gone before it is closed or destroyed.
class NewFile {
 public:
  /// Replaces `file`; messages call it `label`. HDF5 leaves the first `user_block` bytes (0, 512, 1024, ...) alone.
  explicit NewFile(const std::string& file, const std::string& label = {}, int user_block = 0,
                   Storage storage = Storage::chunks);
  /// A file in memory, whose bytes are in `image` once it is closed.
  explicit NewFile(std::vector<char>& image);
  NewFile(const NewFile&) = delete;
  NewFile& operator=(const NewFile&) = delete;
  /// Without close(), the contents are undefined.
  ~NewFile();

  [[nodiscard]] const Group& root() const { return root_; }
  /// Has the system start to move what is written so far to the disk, so that a later sync waits for less.
  void start_syncing() const;
  void close();

 private:
  Group root_;
  int descriptor_ = -1;
};

/// Whether other threads may call HDF5 at the same time.
[[nodiscard]] bool is_thread_safe();

/// Turns off HDF5's locks through the environment, which alone works in all versions and overrides all else.
/// For programs, before any other call.
void never_lock_files();

/// Stops HDF5 from tidying up at exit, which crashes once a file has hit the process's size limit (SIGXFSZ).
/// For programs that ignore that signal, before any other call.
void skip_cleanup_at_exit();

}  // namespace htwave::hdf5

#include "io/hdf5.hpp"

#include <fcntl.h>
#include <hdf5.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <type_traits>
#include <utility>

#include "core/fail.hpp"
#include "io/text_heap.hpp"

namespace htwave::hdf5 {
namespace {

static_assert(std::is_same_v<hid_t, std::int64_t>, "HDF5 1.10 or later is needed");

constexpr int superblock_room = 2048;
constexpr hsize_t max_chunk_values = 1 << 17;
constexpr hssize_t max_header_values = 8000;  // a header message holds less than 64 KiB
constexpr double max_compression = 2000;      // beyond what deflate achieves

/// Silences HDF5 in its scope only, since the calling program may use HDF5 too.
class Quiet {
 public:
  Quiet() {
    H5Eget_auto2(H5E_DEFAULT, &handler_, &data_);
    H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
    errno = 0;
  }
  Quiet(const Quiet&) = delete;
  Quiet& operator=(const Quiet&) = delete;
  ~Quiet() { H5Eset_auto2(H5E_DEFAULT, handler_, data_); }

 private:
  H5E_auto2_t handler_ = nullptr;
  void* data_ = nullptr;
};

/// Why the last call failed: the system's reason if it was a read or write, else HDF5's innermost message.
std::string cause() {
  const int system_error = errno;
  std::string innermost;
  const H5E_walk2_t keep_last = [](unsigned, const H5E_error2_t* error, void* text) {
    *static_cast<std::string*>(text) = error->desc != nullptr ? error->desc : "";
    return herr_t{0};
  };
  H5Ewalk2(H5E_DEFAULT, H5E_WALK_DOWNWARD, keep_last, &innermost);
  const bool from_system = system_error != 0 && innermost.find("errno") != std::string::npos;
  return from_system ? std::strerror(system_error) : innermost;
}

template <class T>
hid_t native() {
  return std::is_integral_v<T> ? H5T_NATIVE_INT64 : H5T_NATIVE_DOUBLE;
}

template <class T>
bool converts_to(hid_t type) {
  const H5T_class_t kind = H5Tget_class(type);
  return kind == H5T_INTEGER || (kind == H5T_FLOAT && !std::is_integral_v<T>);
}

Handle text_type(H5T_cset_t characters) {
  Handle type(H5Tcopy(H5T_C_S1));
  H5Tset_size(type, H5T_VARIABLE);
  H5Tset_cset(type, characters);
  return type;
}

/// Properties of a new link that create the missing groups on its path.
Handle with_parents(const std::string& path) {
  if (path.find('/') == std::string::npos) return Handle(H5P_DEFAULT);
  Handle properties(H5Pcreate(H5P_LINK_CREATE));
  H5Pset_create_intermediate_group(properties, 1);
  return properties;
}

/// Made once, since that takes as long as writing a small dataset. It is made anew if the program has closed HDF5.
hid_t in_header() {
  static hid_t properties = -1;
  if (H5Iis_valid(properties) > 0) return properties;
  properties = H5Pcreate(H5P_DATASET_CREATE);
  H5Pset_obj_track_times(properties, false);
  H5Pset_layout(properties, H5D_COMPACT);
  H5Pset_fill_time(properties, H5D_FILL_TIME_NEVER);
#if H5_VERSION_GE(1, 10, 5)
  H5Pset_dset_no_attrs_hint(properties, true);
#endif
  return properties;
}

Handle file_access(herr_t (*set_driver)(hid_t)) {
  Handle properties(H5Pcreate(H5P_FILE_ACCESS));
  set_driver(properties);
#if H5_VERSION_GE(1, 12, 1) || (H5_VERSION_GE(1, 10, 7) && !H5_VERSION_GE(1, 11, 0))
  H5Pset_file_locking(properties, false, true);  // files are replaced, never changed; many clusters have no locks
#endif
  return properties;
}

/// The driver for reading erases HDF5's messages, so the usual one is asked for the reason.
[[noreturn]] void explain_failed_opening(const std::string& file) {
  const Handle properties = file_access(H5Pset_fapl_sec2);
  const Handle handle(H5Fopen(file.c_str(), H5F_ACC_RDONLY, properties));
  const std::string reason = cause();
  const auto says = [&](const char* words) { return reason.find(words) != std::string::npos; };
  if (handle >= 0 || says("open for write") || says("locking flag"))
    fail_file("{}: cannot open: a program has it open for writing, or has ended without closing it", file);
  fail_file("{}: {}: {}", file, reason == std::strerror(ENOLCK) ? "cannot open" : "not an HDF5 file, or damaged",
            reason);
}

/// Splits the leading extents evenly until a chunk is small.
std::vector<hsize_t> chunk_of(std::vector<hsize_t> extents, hsize_t count) {
  for (hsize_t& extent : extents) {
    const hsize_t pieces = std::min(extent, (count + max_chunk_values - 1) / max_chunk_values);
    count /= extent;
    extent = (extent + pieces - 1) / pieces;
    count *= extent;
  }
  return extents;
}

template <class Info>
herr_t collect_name(hid_t, const char* name, const Info*, void* names) {
  static_cast<std::vector<std::string>*>(names)->emplace_back(name);
  return 0;
}

}  // namespace

Handle::Handle(Handle&& other) noexcept : id_(other.release()) {}

Handle& Handle::operator=(Handle&& other) noexcept {
  std::swap(id_, other.id_);
  return *this;
}

Handle::~Handle() {
  if (id_ <= H5P_DEFAULT) return;
  const Quiet quiet;
  H5Idec_ref(id_);
}

std::int64_t Handle::release() { return std::exchange(id_, -1); }

Group::Group(Handle handle, std::string file, std::string path, Storage storage)
    : handle_(std::move(handle)), file_(std::move(file)), path_(std::move(path)), storage_(storage) {}

std::int64_t Group::check(std::int64_t status, const char* action, const std::string& name) const {
  if (status < 0) fail_file("{}: cannot {} {}/{}: {}", file_, action, path_, name, cause());
  return status;
}

std::int64_t Group::written(std::int64_t status) const {
  if (status < 0) fail_file("{}: cannot write: {}", file_, cause());
  return status;
}

Group Group::open(const std::string& file) {
  struct stat status {};
  if (stat(file.c_str(), &status) != 0 || access(file.c_str(), R_OK) != 0) {
    fail_file("{}: cannot open: {}", file, std::strerror(errno));
  }
  if (!S_ISREG(status.st_mode)) fail_file("{}: cannot open: it is not a regular file", file);
  const Quiet quiet;
  // HDF5 merges all openings of a file by one driver, and refuses them if their locking differs. So this is not the
  // driver that h5py and other users in this process take.
  const Handle properties = file_access(H5Pset_fapl_stdio);
  Handle handle(H5Fopen(file.c_str(), H5F_ACC_RDONLY, properties));
  if (handle < 0) explain_failed_opening(file);
  Group root(std::move(handle), file, "");
  void* stream = nullptr;
  root.check(H5Fget_vfd_handle(root.handle_, H5P_DEFAULT, &stream), "read", "");
  root.texts_ = std::make_shared<std::set<std::string>>(heap_texts(fileno(*static_cast<std::FILE**>(stream)), file));
  return root;
}

bool Group::has(const std::string& name) const {
  const Quiet quiet;
  for (std::size_t end = name.find('/', 1);; end = name.find('/', end + 1)) {
    if (check(H5Lexists(handle_, name.substr(0, end).c_str(), H5P_DEFAULT), "look up", name) == 0) return false;
    if (end == std::string::npos) return true;
  }
}

Group Group::group(const std::string& name) const {
  const Quiet quiet;
  Handle handle(check(H5Gopen2(handle_, name.c_str(), H5P_DEFAULT), "open", name));
  Group member(std::move(handle), file_, name.starts_with('/') ? name : path_ + "/" + name, storage_);
  member.texts_ = texts_;
  return member;
}

std::vector<std::string> Group::members() const {
  const Quiet quiet;
  std::vector<std::string> names;
  check(H5Literate(handle_, H5_INDEX_NAME, H5_ITER_NATIVE, nullptr, collect_name<H5L_info_t>, &names), "list", "");
  std::sort(names.begin(), names.end());
  return names;
}

Shape Group::shape_of(const Handle& dataset, const std::string& name) const {
  const Handle space(check(H5Dget_space(dataset), "read", name));
  std::vector<hsize_t> extents(check(H5Sget_simple_extent_ndims(space), "read", name));
  check(H5Sget_simple_extent_dims(space, extents.data(), nullptr), "read", name);
  return {extents.begin(), extents.end()};
}

Shape Group::shape(const std::string& dataset) const {
  const Quiet quiet;
  return shape_of(Handle(check(H5Dopen2(handle_, dataset.c_str(), H5P_DEFAULT), "open", dataset)), dataset);
}

template <class T>
Array<T> Group::read_dataset(const std::string& name) const {
  const Quiet quiet;
  const Handle dataset(check(H5Dopen2(handle_, name.c_str(), H5P_DEFAULT), "open", name));
  if (!converts_to<T>(Handle(H5Dget_type(dataset)))) fail_file("{}: {}/{} has the wrong type", file_, path_, name);
  Array<T> result{shape_of(dataset, name), {}};
  double count = 1;
  for (const std::int64_t extent : result.shape) count *= static_cast<double>(static_cast<hsize_t>(extent));
  if (!(count <= max_chunk_values + max_compression * static_cast<double>(H5Dget_storage_size(dataset)))) {
    fail_file("{}: {}/{} claims more values than the file holds", file_, path_, name);
  }
  result.values.resize(static_cast<std::size_t>(count));
  if (count > 0)
    check(H5Dread(dataset, native<T>(), H5S_ALL, H5S_ALL, H5P_DEFAULT, result.values.data()), "read", name);
  return result;
}

Array<double> Group::numbers(const std::string& dataset) const { return read_dataset<double>(dataset); }

Array<std::int64_t> Group::integers(const std::string& dataset) const { return read_dataset<std::int64_t>(dataset); }

bool Group::has_attribute(const std::string& name) const {
  const Quiet quiet;
  return check(H5Aexists(handle_, name.c_str()), "look up the attribute", name) > 0;
}

std::vector<std::string> Group::attributes() const {
  const Quiet quiet;
  std::vector<std::string> names;
  check(H5Aiterate2(handle_, H5_INDEX_NAME, H5_ITER_NATIVE, nullptr, collect_name<H5A_info_t>, &names), "list", "");
  std::sort(names.begin(), names.end());
  return names;
}

Handle Group::open_attribute(const std::string& name) const {
  if (!has_attribute(name)) fail_file("{}: the attribute {} is missing", where(), name);
  Handle attribute(check(H5Aopen(handle_, name.c_str(), H5P_DEFAULT), "open the attribute", name));
  if (H5Sget_simple_extent_npoints(Handle(H5Aget_space(attribute))) != 1) {
    fail_file("{}: the attribute {} is not a single value", where(), name);
  }
  return attribute;
}

template <class T>
T Group::read_attribute(const std::string& name) const {
  const Quiet quiet;
  const Handle attribute = open_attribute(name);
  if (!converts_to<T>(Handle(H5Aget_type(attribute)))) {
    fail_file("{}: the attribute {} is not {}", where(), name, std::is_integral_v<T> ? "an integer" : "a number");
  }
  T value{};
  check(H5Aread(attribute, native<T>(), &value), "read the attribute", name);
  return value;
}

std::int64_t Group::integer(const std::string& attribute) const { return read_attribute<std::int64_t>(attribute); }

double Group::number(const std::string& attribute) const { return read_attribute<double>(attribute); }

std::string Group::text(const std::string& attribute) const {
  const Quiet quiet;
  const Handle handle = open_attribute(attribute);
  const Handle type(H5Aget_type(handle));
  if (H5Tget_class(type) != H5T_STRING) fail_file("{}: the attribute {} is not text", where(), attribute);
  if (H5Tis_variable_str(type) <= 0) {
    std::string padded(H5Tget_size(type), '\0');
    check(H5Aread(handle, type, padded.data()), "read the attribute", attribute);
    return padded.substr(0, padded.find('\0'));
  }
  const Handle memory_type = text_type(H5Tget_cset(type));
  char* characters = nullptr;
  check(H5Aread(handle, memory_type, static_cast<void*>(&characters)), "read the attribute", attribute);
  std::string value = characters != nullptr ? characters : "";
  H5free_memory(characters);
  // Zero bytes cut a text short, and a damaged index or size gives one that is not in the file.
  if (texts_ && !texts_->contains(value)) fail_file("{}: the text of the attribute {} is damaged", where(), attribute);
  return value;
}

Group Group::create_group(const std::string& name) const {
  const Quiet quiet;
  const Handle links = with_parents(name);
  Handle handle(written(H5Gcreate2(handle_, name.c_str(), links, H5P_DEFAULT, H5P_DEFAULT)));
  return {std::move(handle), file_, path_ + "/" + name, storage_};
}

void Group::write_dataset(const std::string& name, const Shape& shape, hid_t type, const void* values) const {
  const Quiet quiet;
  const std::vector<hsize_t> extents(shape.begin(), shape.end());
  const int order = static_cast<int>(extents.size());
  const Handle space(written(H5Screate_simple(order, extents.data(), nullptr)));
  const hssize_t count = H5Sget_simple_extent_npoints(space);
  const Handle links = with_parents(name);
  const auto create_and_fill = [&](hid_t creation, hid_t access) {
    const Handle dataset(written(H5Dcreate2(handle_, name.c_str(), type, space, links, creation, access)));
    if (count > 0) written(H5Dwrite(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, values));
  };
  if (storage_ == Storage::header && count > 0 && count <= max_header_values)
    return create_and_fill(in_header(), H5P_DEFAULT);
  const Handle creation(H5Pcreate(H5P_DATASET_CREATE));
  H5Pset_obj_track_times(creation, false);
  if (count > 0) {
    H5Pset_chunk(creation, order, chunk_of(extents, count).data());
    H5Pset_fletcher32(creation);
  }
  // Without a cache a failed write shows here, and not when the dataset is closed.
  const Handle uncached(H5Pcreate(H5P_DATASET_ACCESS));
  H5Pset_chunk_cache(uncached, 0, 0, 1);
  create_and_fill(creation, uncached);
}

void Group::write(const std::string& dataset, const Shape& shape, std::span<const double> values) const {
  write_dataset(dataset, shape, native<double>(), values.data());
}

void Group::write(const std::string& dataset, const Shape& shape, std::span<const std::int64_t> values) const {
  write_dataset(dataset, shape, native<std::int64_t>(), values.data());
}

void Group::write_attribute(const std::string& name, hid_t type, const void* value) const {
  const Quiet quiet;
  const Handle space(H5Screate(H5S_SCALAR));
  const Handle attribute(written(H5Acreate2(handle_, name.c_str(), type, space, H5P_DEFAULT, H5P_DEFAULT)));
  written(H5Awrite(attribute, type, value));
}

void Group::set_integer(const std::string& attribute, std::int64_t value) const {
  write_attribute(attribute, native<std::int64_t>(), &value);
}

void Group::set_number(const std::string& attribute, double value) const {
  write_attribute(attribute, native<double>(), &value);
}

void Group::set_text(const std::string& attribute, const std::string& value) const {
  const char* characters = value.c_str();
  write_attribute(attribute, text_type(H5T_CSET_UTF8), static_cast<const void*>(&characters));
}

NewFile::NewFile(const std::string& file, const std::string& label, int user_block, Storage storage)
    : root_(Handle(), label.empty() ? file : label, "", storage) {
  const Quiet quiet;
  // HDF5 leaks a file whose very first write fails.
  if (!(std::ofstream(file) << std::string(user_block + superblock_room, '\0') << std::flush)) {
    fail_file("{}: cannot write: {}", root_.file_, std::strerror(errno));
  }
  const Handle creation(H5Pcreate(H5P_FILE_CREATE));
  H5Pset_userblock(creation, user_block);
  const Handle properties = file_access(H5Pset_fapl_sec2);
  H5Pset_libver_bounds(properties, H5F_LIBVER_V110, H5F_LIBVER_V110);  // its metadata carries checksums
  root_.handle_ = Handle(root_.written(H5Fcreate(file.c_str(), H5F_ACC_TRUNC, creation, properties)));
  void* descriptor = nullptr;
  root_.written(H5Fget_vfd_handle(root_.handle_, H5P_DEFAULT, &descriptor));
  descriptor_ = *static_cast<int*>(descriptor);
}

NewFile::NewFile(std::vector<char>& image) : root_(Handle(), "the result", "", Storage::header) {
  constexpr std::size_t growth = 1 << 16;
  const Quiet quiet;
  H5FD_file_image_callbacks_t callbacks{};
  callbacks.image_realloc = [](void*, std::size_t size, H5FD_file_image_op_t, void* bytes) -> void* {
    auto& target = *static_cast<std::vector<char>*>(bytes);
    try {
      target.resize(size);
    } catch (const std::bad_alloc&) {
      return nullptr;
    }
    return target.data();
  };
  callbacks.image_free = [](void*, H5FD_file_image_op_t, void*) { return herr_t{0}; };
  callbacks.udata_copy = [](void* bytes) { return bytes; };
  callbacks.udata_free = [](void*) { return herr_t{0}; };
  callbacks.udata = &image;
  const Handle properties(H5Pcreate(H5P_FILE_ACCESS));
  H5Pset_fapl_core(properties, growth, false);
  H5Pset_file_image_callbacks(properties, &callbacks);
  H5Pset_libver_bounds(properties, H5F_LIBVER_V110, H5F_LIBVER_V110);
  const std::string name = fmt::format("htwave result at {}", static_cast<void*>(&image));
  root_.handle_ = Handle(root_.written(H5Fcreate(name.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, properties)));
}

NewFile::~NewFile() {
  if (root_.handle_ < 0 || descriptor_ < 0) return;
  // HDF5 cannot close a file that refuses its last writes, so those go to memory.
  const int sink = memfd_create("htwave", MFD_CLOEXEC);
  if (sink < 0) return;
  dup2(sink, descriptor_);
  ::close(sink);
}

// It is only a hint: the sync itself reports any error.
void NewFile::start_syncing() const {
  if (descriptor_ >= 0) sync_file_range(descriptor_, 0, 0, SYNC_FILE_RANGE_WRITE);
}

void NewFile::close() {
  const Quiet quiet;
  root_.written(H5Fflush(root_.handle_, H5F_SCOPE_LOCAL));
  root_.written(H5Fclose(root_.handle_.release()));
}

bool is_thread_safe() {
  hbool_t is_safe = false;
  H5is_library_threadsafe(&is_safe);
  return is_safe;
}

void never_lock_files() { setenv("HDF5_USE_FILE_LOCKING", "FALSE", 1); }

void skip_cleanup_at_exit() { H5dont_atexit(); }

}  // namespace htwave::hdf5

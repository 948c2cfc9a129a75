// HDF5 keeps texts in its "global heap", the one part of a file without a checksum, and trusts it blindly: a zeroed
// block makes it loop for ever. So the heap is read here first. The Python module's text_heap.py does the same.
#pragma once

#include <set>
#include <string>

namespace htwave::hdf5 {

/// All objects in the heap of the HDF5 file that is open as `descriptor`. It reads the whole file once, a block at a
/// time. Throws a file error that names `file` if the heap is malformed.
[[nodiscard]] std::set<std::string> heap_texts(int descriptor, const std::string& file);

}  // namespace htwave::hdf5

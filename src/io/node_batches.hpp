// Stores a sequence of parcels in few datasets, since HDF5 spends more time on a small dataset than on its numbers.
// A batch is a group that is named after its first parcel; see docs/file-format.md.
#pragma once

#include <deque>

#include "io/hdf5.hpp"
#include "io/node_stream.hpp"

namespace htwave {

class BatchWriter {
 public:
  explicit BatchWriter(hdf5::Group group) : group_(std::move(group)) {}

  void add(Parcel parcel);
  /// Writes the parcels that are still held.
  void flush();

 private:
  hdf5::Group group_;
  std::int64_t written_ = 0;
  std::vector<std::int64_t> lengths_;  // of each held parcel's arrays
  Parcel joined_;
};

class BatchReader {
 public:
  explicit BatchReader(hdf5::Group group) : group_(std::move(group)) {}

  [[nodiscard]] Parcel next();

 private:
  void read_batch();

  hdf5::Group group_;
  std::int64_t read_ = 0;
  std::deque<Parcel> waiting_;
};

}  // namespace htwave

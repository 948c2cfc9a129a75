#include "io/node_batches.hpp"

#include <type_traits>
#include <utility>

#include "core/fail.hpp"

namespace htwave {
namespace {

constexpr std::size_t batch_values = 1 << 17;  // at most, unless one parcel has more
constexpr auto array_count = static_cast<std::int64_t>(parcel_arrays.size());

}  // namespace

void BatchWriter::add(Parcel parcel) {
  if (joined_.values.size() + parcel.values.size() > batch_values) flush();
  each_array([&](int, auto member) {
    auto& all = joined_.*member;
    auto& own = parcel.*member;
    lengths_.push_back(std::ssize(own));
    if (all.empty()) {
      all = std::move(own);
    } else {
      all.insert(all.end(), own.begin(), own.end());
    }
  });
}

void BatchWriter::flush() {
  const std::int64_t count = std::ssize(lengths_) / array_count;
  if (count == 0) return;
  const hdf5::Group batch = group_.create_group(std::to_string(written_));
  batch.write("lengths", {count, array_count}, lengths_);
  each_array([&](int index, auto member) {
    batch.write(parcel_arrays.at(index), {std::ssize(joined_.*member)}, joined_.*member);
  });
  written_ += count;
  lengths_.clear();
  joined_ = {};
}

Parcel BatchReader::next() {
  if (waiting_.empty()) read_batch();
  Parcel parcel = std::move(waiting_.front());
  waiting_.pop_front();
  return parcel;
}

void BatchReader::read_batch() {
  const hdf5::Group batch = group_.group(std::to_string(read_));
  const std::vector<std::int64_t> lengths = batch.integers("lengths").values;
  waiting_.resize(lengths.size() / array_count);
  if (waiting_.empty()) fail_file("{}: the batch is empty", batch.where());
  each_array([&](int index, auto member) {
    std::remove_reference_t<decltype(Parcel{}.*member)> all;
    if constexpr (std::is_same_v<decltype(all), std::vector<double>>) {
      all = batch.numbers(parcel_arrays.at(index)).values;
    } else {
      all = batch.integers(parcel_arrays.at(index)).values;
    }
    auto start = all.begin();
    for (std::size_t k = 0; k < waiting_.size(); ++k) {
      const std::int64_t length = lengths[k * array_count + index];
      if (length < 0 || length > all.end() - start) fail_file("{}: the lengths do not fit the data", batch.where());
      (waiting_[k].*member).assign(start, start + length);
      start += length;
    }
  });
  read_ += std::ssize(waiting_);
}

}  // namespace htwave

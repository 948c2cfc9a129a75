#include "core/sample_batch.hpp"

#include <atomic>
#include <utility>

#include "core/watch.hpp"

namespace htwave {
namespace {

thread_local const SampleBatch* current_batch = nullptr;
std::atomic<std::uint64_t> batches_made = 0;  // a callable may serve one thread after another

}  // namespace

SampleBatch::SampleBatch(std::span<const double> points, std::size_t dim)
    : points_(points), dim_(dim), number_(++batches_made), outer_(current_batch) {
  poll_limits();
  current_batch = this;
}

SampleBatch::~SampleBatch() { current_batch = outer_; }

const SampleBatch* SampleBatch::current() { return current_batch; }

}  // namespace htwave

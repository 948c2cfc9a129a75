#include "field/reduced_equation.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/factorisations.hpp"
#include "space/messages.hpp"

namespace htwave {
namespace {

constexpr Size most_elements = 600;
constexpr Size least_sample_batch = 4;
constexpr Size elements_per_sample = 12;  // of a larger batch
constexpr Size confirming_samples = 12;   // in a row, that the span must hold
// Shares of the accuracy.
constexpr double correction_solve_share = 0.3;
constexpr double kept_correction = 0.7;
constexpr Size region_slices = 8;
constexpr Size gathered_points = 256;
constexpr double least_element_mass = 1e-13;  // of a combination of normalised elements

}  // namespace

ReducedEquation::ReducedEquation(const Communicator& comm, const Source& source, const SpaceSolution& fixed,
                                 double accuracy)
    : power_(source.equation.power()), fixed_(fixed.array.columns()) {
  append(comm, source, {fixed});
  Size sample = 0;
  for (Size held = 0; held < confirming_samples && span_.basis.columns() < most_elements;) {
    const Size count = std::max(least_sample_batch, span_.basis.columns() / elements_per_sample / 2 * 2);
    std::vector<Message> batch = share_work(
        comm, count, [&](Size k) { return correction(source, sample + k, correction_solve_share * accuracy); });
    sample += count;
    std::vector<SpaceSolution> more;
    double excess = 0;
    comm.together([&] {
      for (Message& own : batch) {
        const double missed = own.back()(0, 0);
        const double allowed = square(accuracy) * own.back()(0, 1);
        excess += missed - allowed;
        if (!(missed > square(kept_correction) * allowed)) continue;
        own.pop_back();
        for (Matrix& part : own) scale(part.view(), 1 / std::sqrt(missed));
        more.push_back(SpaceSolution::unpacked(std::move(own)));
      }
    });
    const Size before = span_.to_elements.rows() > 0 ? span_.basis.columns() : 0;
    if (!more.empty()) append(comm, source, more);
    held = excess > 0 && span_.basis.columns() > before ? 0 : held + count;
  }
}

Message ReducedEquation::correction(const Source& source, Size sample, double accuracy) const {
  const PointMatrices few = PointMatrices::ones(std::ssize(shapes_.weights));
  const PointMatrices all = PointMatrices::ones(std::ssize(source.shapes.weights));
  const SpaceSystem system = source.samples.system(source.shapes, all, sample, accuracy);
  SpaceSolution start = expanded(solve(source.samples.system(shapes_, few, sample, accuracy), nullptr).array);
  SpaceSolution found = source.equation.solve(system, &start);
  const double energy = source.equation.energy(system.k, found);
  const PointFlux lifted = combined(source.data.lifting, system.lifted);
  if (power_ > 0) add(1, lifted, start.values);
  // With terms of order zero, the solve for a flux is not quite a minimum, so the span may hold a better one.
  double gain = power_ > 0 ? HUGE_VAL : source.equation.energy(system.k, start) - energy;
  add(-1, start.array, found.array.view());
  add(-1, start.values, found.values);
  gain += 2 * dot(lifted, found.values);
  const double missed = std::min(source.equation.energy(system.k, found), gain);
  Message message = std::move(found).packed();
  message.push_back(row_matrix(std::array{missed, energy}));
  return message;
}

void ReducedEquation::append(const Communicator& comm, const Source& source, const std::vector<SpaceSolution>& more) {
  const Size first = products_.empty() ? 0 : products_[0].rows();
  comm.together([&] {
    SpaceSolution& batch = elements_.emplace_back(more[0]);
    for (const SpaceSolution& own : std::span(more).subspan(1)) {
      batch.array = side_by_side(batch.array, own.array);
      for (std::size_t i = 0; i < own.values.size(); ++i)
        batch.values[i] = side_by_side(batch.values[i], own.values[i]);
    }
  });
  const std::vector<Message> slices =
      share_work(comm, region_slices, [&](Size slice) { return products_on(source, slice, first); });
  comm.together([&] {
    products_.resize(slices[0].size());
    for (std::size_t region = 0; region < products_.size(); ++region) {
      const Size size = slices[0][region].rows();
      Matrix all(size, size);
      copy(products_[region], all.view().block(0, 0, first, first));
      for (const Message& own : slices) add(1, own[region], all.view().column_range(first, size - first));
      copy(transposed(all.view().block(0, first, first, size - first)),
           all.view().block(first, 0, size - first, first));
      products_[region] = std::move(all);
    }
  });
  take_roots(comm, source);
}

// The columns from `first` on of each region's Gram matrix, over a share of the points. A flux meets the lifting's
// gradient without any weight.
Message ReducedEquation::products_on(const Source& source, Size slice, Size first) const {
  Size size = 1;
  for (const SpaceSolution& batch : elements_) size += batch.array.columns();
  const Size regions = source.regions.values.columns();
  Message sums(regions + 1, Matrix(size, size - first));
  const Size points = std::ssize(source.regions.of_point);
  const std::span<const double> offset = source.shapes.rows.row(source.samples.parameters());
  Matrix rows(gathered_points, size);
  for (Size region = 0; region < regions; ++region) {
    Size count = 0;
    const auto flush = [&] {
      const View own = rows.view().row_range(0, std::exchange(count, 0));
      multiply(transpose(own), own.column_range(first, size - first), sums[region].view(), 1, 1);
    };
    for (Size q = slice * points / region_slices; q < (slice + 1) * points / region_slices; ++q) {
      if (source.regions.of_point[q] != region) continue;
      const double root = std::exp(power_ * offset[q] / 2);
      for (std::size_t i = 0; i < elements_[0].values.size(); ++i) {
        double* entry = &rows(count++, 0);
        *entry++ = source.data.lifting.empty() ? 0 : source.data.lifting[i](q, 0) * (power_ > 0 ? root : 1 / root);
        for (const SpaceSolution& batch : elements_) {
          for (const double value : batch.values[i].row(q)) *entry++ = root * value;
        }
        if (count == gathered_points) flush();
      }
    }
    if (count > 0) flush();
  }
  const Matrix& newest = elements_.back().array;
  const Matrix image = slice == 0 && newest.size() > 0 ? source.equation.space().order_zero(newest) : Matrix{};
  for (Size batch = 0, row = 1; batch < std::ssize(elements_) && image.size() > 0; ++batch) {
    const Matrix& array = elements_[batch].array;
    multiply(transpose(array), image,
             sums.back().view().block(row, size - first - image.columns(), array.columns(), image.columns()));
    row += array.columns();
  }
  return sums;
}

void ReducedEquation::take_roots(const Communicator& comm, const Source& source) {
  const Size size = products_[0].rows();
  const Size free = size - 1 - fixed_;
  const std::vector<Message> factors = share_work(
      comm, std::ssize(products_), [&](Size region) { return message_of(square_root_factor(products_[region])); });
  Matrix roots;
  comm.together([&] {
    std::vector<Matrix> parts;
    parts.reserve(factors.size());
    for (const Message& own : factors) parts.push_back(own[0]);
    roots = stacked(parts);
    Vector volumes(factors.size());
    for (std::size_t q = 0; q < source.regions.of_point.size(); ++q)
      volumes[source.regions.of_point[q]] += source.shapes.weights[q];
    const Matrix& values = source.regions.values;
    shapes_ = {Matrix(values.rows() + 1, roots.rows()), {}};
    for (Size region = 0; region < std::ssize(parts); ++region) {
      for (Size k = 0; k < parts[region].rows(); ++k) {
        for (Size j = 0; j < values.rows() && region < values.columns(); ++j)
          shapes_.rows(j, std::ssize(shapes_.weights)) = values(j, region);
        shapes_.weights.push_back(volumes[region] / static_cast<double>(parts[region].rows()));
      }
    }
  });
  Message made = from_coordinator(comm, [&] {
    const View own = roots.view().column_range(1 + fixed_, free);
    if (free == 0) return message_of(Matrix(roots.rows(), 1), Matrix(0, 1));
    Vector scales = column_norms(own);
    for (double& value : scales) value = value > 0 ? 1 / value : 0;
    Matrix normalised(own);
    scale_columns(normalised.view(), scales);
    Eigenpairs pairs = eigenpairs(gram(normalised));
    const Size dropped = std::ranges::lower_bound(pairs.values, least_element_mass) - pairs.values.begin();
    for (Size k = dropped; k < free; ++k) scale(pairs.vectors.view().row_range(k, 1), 1 / std::sqrt(pairs.values[k]));
    Matrix map = transposed(pairs.vectors.view().row_range(dropped, free - dropped));
    scale_rows(map.view(), scales);
    Matrix basis = product(own, map);
    return message_of(std::move(basis), std::move(map));
  });
  comm.together([&] {
    span_.basis = std::move(made[0]);
    span_.to_elements = std::move(made[1]);
    lifting_ = {Matrix(roots.view().column_range(0, 1))};
    if (power_ < 0) {
      loads_ = Matrix(roots.view().column_range(1, fixed_));
      return;
    }
    std::vector<Matrix> tested;
    for (const SpaceSolution& batch : elements_) tested.push_back(product(transpose(batch.array), source.data.loads));
    loads_ = product(transpose(span_.to_elements), stacked(tested));
  });
}

SpaceSolution ReducedEquation::solve(const SpaceSystem& system, const SpaceSolution* /*start*/) const {
  if (power_ > 0) {
    SpaceSolution found = FunctionEquation(span_, loads_, lifting_).solve(system, nullptr);
    return {product(span_.to_elements, found.array), std::move(found.values)};
  }
  PointFlux flux{product(loads_, system.mixing)};
  const Matrix change = lower_flux(span_, system, lifting_, flux);
  return {stacked(system.mixing, product(span_.to_elements, change)), std::move(flux)};
}

SpaceSolution ReducedEquation::expanded(const Matrix& array) const {
  const SpaceSolution& first = elements_[0];
  SpaceSolution sum{Matrix(first.array.rows(), array.columns()),
                    PointFlux(first.values.size(), Matrix(first.values[0].rows(), array.columns()))};
  Size row = 0;
  for (const SpaceSolution& batch : elements_) {
    const View own = array.view().row_range(row, batch.array.columns());
    row += own.rows;
    multiply(batch.array, own, sum.array.view(), 1, 1);
    for (std::size_t i = 0; i < sum.values.size(); ++i) multiply(batch.values[i], own, sum.values[i].view(), 1, 1);
  }
  return sum;
}

}  // namespace htwave

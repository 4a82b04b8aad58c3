#include "gslope/algebra/sparse_product.hpp"

#include <algorithm>
#include <numeric>

namespace gslope {
namespace {

// A tile is a strip of rows, by as many columns as leave room for the results in a second-level
// cache.
constexpr Index tile_width = 1024;

constexpr Index least_reuse = 3;  // of a column; making a tile costs about two uses

constexpr Index cached_bytes = Index{4} * 1024 * 1024;  // a matrix this small is as near as a tile

constexpr Index products_per_task = 32'768;  // enough work to be worth waking a thread

}  // namespace

template <typename Scalar>
bool SparseProduct<Scalar>::is_far(Index size) {
  return size * size * static_cast<Index>(sizeof(Scalar)) > cached_bytes;
}

template <typename Scalar>
bool SparseProduct<Scalar>::shares_fetches(Index entries, Index columns) {
  return entries >= least_reuse * columns && is_far(columns);
}

template <typename Scalar>
void SparseProduct<Scalar>::run(const LinedMatrix<Scalar>& dense, Index first, Index rows,
                                const LinedMatrix<Scalar>& transposed) {
  const Index count = length(columns_), p = dense.cols();
  if (shares_fetches(entries_, p)) {
    cut_into_runs(tile_width);
    team_.share(rows, strip_bytes / sizeof(Scalar), [&](Index begin, Index end, int member) {
      multiply_strip(transposed, begin, end - begin, scratch_[member]);
    });
  } else {
    cut_into_runs(p);
    const Index each = 1 + count * products_per_task / (1 + entries_ * rows);
    team_.share(count, each, [&](Index begin, Index end, int) {
      for (Index col = begin; col < end; ++col) {
        combine(loops_.combine, dense.col(0) + first, dense.stride(), rows, col, columns_[col].out);
      }
    });
  }
  columns_.clear();
  entries_ = 0;
}

template <typename Scalar>
void SparseProduct<Scalar>::cut_into_runs(Index width) {
  const Index count = length(columns_), p = length(places_);
  const Index each = 1 + count * pairs_per_task / (1 + entries_);
  starts_.assign((p + width - 1) / width * count + 1, 0);
  team_.share(count, each, [&](Index begin, Index end, int) {
    for (Index col = begin; col < end; ++col) {
      const Variables& variables = *columns_[col].variables;
      for (Index right = width, run = col, a = 0; a < length(variables);
           right += width, run += count) {
        const Index first = a;
        while (a < length(variables) && places_[variables[a]] < right) ++a;
        starts_[run + 1] = a - first;
      }
    }
  });
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  resize_leanly(rows_, entries_);
  resize_leanly(factors_, entries_);
  team_.share(count, each, [&](Index begin, Index end, int) {
    for (Index col = begin; col < end; ++col) {
      const auto& [variables, values, out] = columns_[col];
      for (Index left = 0, run = col, a = 0; left < p; left += width, run += count) {
        for (Index k = starts_[run]; k < starts_[run + 1]; ++k, ++a) {
          rows_[k] = static_cast<std::int32_t>(places_[(*variables)[a]] - left);
          factors_[k] = static_cast<Scalar>((*values)[a]);
        }
      }
    }
  });
}

template <typename Scalar>
void SparseProduct<Scalar>::combine(Combination<Scalar> kernel, const Scalar* tile, Index stride,
                                    Index rows, Index run, Scalar* out) const {
  const Index start = starts_[run];
  kernel(tile, stride, rows, rows_.data() + start, factors_.data() + start,
         starts_[run + 1] - start, out);
}

template <typename Scalar>
void SparseProduct<Scalar>::multiply_strip(const LinedMatrix<Scalar>& transposed, Index first,
                                           Index rows, LinedMatrix<Scalar>& scratch) const {
  constexpr Index height = strip_bytes / sizeof(Scalar), line = LinedMatrix<Scalar>::per_line;
  const Index count = length(columns_), needed = height * (tile_width + count);
  if (scratch.rows() < needed) scratch = LinedMatrix<Scalar>(needed, 1);
  // The sums lie side by side until they are done, since their columns are pages apart.
  Scalar *tile = scratch.col(0), *sums = tile + height * tile_width;
  for (Index left = 0, run = 0; left < transposed.rows(); left += tile_width) {
    // A few long columns come from memory twice as fast as the short pieces of a strip of rows.
    for (Index top = 0; top < rows; top += line) {
      loops_.transpose(transposed.col(first + top) + left, transposed.stride(),
                       std::min(tile_width, transposed.rows() - left), std::min(line, rows - top),
                       tile + top, rows);
    }
    const auto kernel = left == 0 ? loops_.combine : loops_.add_combination;
    for (Index col = 0; col < count; ++col, ++run) {
      combine(kernel, tile, rows, rows, run, sums + col * height);
    }
  }
  constexpr Index ahead = 8;  // columns, which covers the time that a miss takes
  for (Index col = 0; col < count; ++col) {
    if (col + ahead < count) loops_.prefetch(columns_[col + ahead].out + first, rows);
    std::copy_n(sums + col * height, rows, columns_[col].out + first);
  }
}

template class SparseProduct<float>;
template class SparseProduct<double>;

}  // namespace gslope

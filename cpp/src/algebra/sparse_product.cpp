#include "gslope/algebra/sparse_product.hpp"

#include <algorithm>

namespace gslope {
namespace {

// A tile is a strip of rows, by as many columns as leave room for the results in a second-level
// cache.
constexpr Index tile_width = 1024;

constexpr Index least_reuse = 3;                 // of a column; making a tile costs about two uses
constexpr Index cached_bytes = Index{1} << 22U;  // a matrix this small is as near as a tile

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
void SparseProduct<Scalar>::add_column(const Variables& variables, const Variables& places,
                                       const std::vector<double>& values, Scalar* out) {
  auto& [starts, rows, factors] = columns_;
  const Index start = starts.back(), count = length(variables);
  rows.resize(start + count);
  factors.resize(start + count);
  for (Index k = 0; k < count; ++k) rows[start + k] = places[variables[k]];
  for (Index k = 0; k < count; ++k) factors[start + k] = static_cast<Scalar>(values[k]);
  starts.push_back(start + count);
  outs_.push_back(out);
}

template <typename Scalar>
void SparseProduct<Scalar>::run(const LinedMatrix<Scalar>& symmetric) {
  const Index count = length(outs_), entries = columns_.starts.back(), p = symmetric.cols();
  if (shares_fetches(entries, p)) return run_transposed(symmetric, p);
  const Index each = 1 + count * products_per_task / (1 + entries * p);
  team_.share(count, each, [&](Index begin, Index end, int) {
    for (Index k = begin; k < end; ++k) {
      const Index start = columns_.starts[k];
      loops_.combine(symmetric.col(0), symmetric.stride(), p, columns_.rows.data() + start,
                     columns_.factors.data() + start, columns_.starts[k + 1] - start, outs_[k]);
    }
  });
  clear();
}

template <typename Scalar>
void SparseProduct<Scalar>::run_transposed(const LinedMatrix<Scalar>& dense, Index count) {
  cut_into_tiles(dense.rows());
  team_.share(count, strip_bytes / sizeof(Scalar), [&](Index begin, Index end, int member) {
    multiply_strip(dense, begin, end - begin, scratch_[member]);
  });
  clear();
}

template <typename Scalar>
void SparseProduct<Scalar>::clear() {
  outs_.clear();
  columns_.starts.resize(1);
  columns_.rows.clear();
  columns_.factors.clear();
}

template <typename Scalar>
void SparseProduct<Scalar>::cut_into_tiles(Index size) {
  tiled_.starts.resize(1);
  tiled_.rows.resize(columns_.rows.size());
  tiled_.factors.resize(columns_.rows.size());
  std::vector<Index> next = columns_.starts;
  for (Index left = 0, done = 0; left < size; left += tile_width) {
    for (Index col = 0; col < length(outs_); ++col) {
      Index k = next[col];
      for (; k < columns_.starts[col + 1] && columns_.rows[k] < left + tile_width; ++k, ++done) {
        tiled_.rows[done] = static_cast<std::int32_t>(columns_.rows[k] - left);
        tiled_.factors[done] = columns_.factors[k];
      }
      next[col] = k;
      tiled_.starts.push_back(done);
    }
  }
}

template <typename Scalar>
void SparseProduct<Scalar>::multiply_strip(const LinedMatrix<Scalar>& dense, Index first,
                                           Index rows, LinedMatrix<Scalar>& scratch) const {
  constexpr Index height = strip_bytes / sizeof(Scalar), line = LinedMatrix<Scalar>::per_line;
  const Index count = length(outs_), needed = height * (tile_width + count);
  if (scratch.rows() < needed) scratch = LinedMatrix<Scalar>(needed, 1);
  // The sums lie side by side until they are done, since their columns are pages apart.
  Scalar *tile = scratch.col(0), *sums = tile + height * tile_width;
  for (Index left = 0, run = 0; left < dense.rows(); left += tile_width) {
    // A few long columns come from memory twice as fast as the short pieces of a strip of rows.
    for (Index top = 0; top < rows; top += line) {
      loops_.transpose(dense.col(first + top) + left, dense.stride(),
                       std::min(tile_width, dense.rows() - left), std::min(line, rows - top),
                       tile + top, rows);
    }
    const auto combine = left == 0 ? loops_.combine : loops_.add_combination;
    for (Index col = 0; col < count; ++col, ++run) {
      const Index start = tiled_.starts[run];
      combine(tile, rows, rows, tiled_.rows.data() + start, tiled_.factors.data() + start,
              tiled_.starts[run + 1] - start, sums + col * height);
    }
  }
  constexpr Index ahead = 8;  // columns, which covers the time that a miss takes
  for (Index col = 0; col < count; ++col) {
    if (col + ahead < count) loops_.prefetch(outs_[col + ahead] + first, rows);
    std::copy_n(sums + col * height, rows, outs_[col] + first);
  }
}

template class SparseProduct<float>;
template class SparseProduct<double>;

}  // namespace gslope

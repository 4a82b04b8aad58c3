#include "gslope/storage/dense_covariance.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "gslope/algebra/disjoint_sets.hpp"
#include "gslope/algebra/log_det.hpp"

namespace gslope {
namespace {

constexpr Index floats_per_line = 16;  // of the cache
// Flushing a panel then writes a line's worth at a time. A wider one leaves more rows to patch up.
constexpr Index panel_width = floats_per_line;
constexpr Index large = 4096;  // variables, from which memory is worth saving
constexpr Index anderson_memory = 4, anderson_memory_if_large = 3;  // steps, each with its history

// Correlations decay along a chain until they are subnormal, which slows arithmetic badly.
constexpr double negligible_correlation = 1e-30;

// The entries that a step of a column's update must touch to be worth waking the team for.
constexpr Index worth_sharing = 60'000;
constexpr Index gather_cost = 8;  // of a scattered entry, against one that is read in order
constexpr Index fewest_to_share_gather = 1000;  // variables; a smaller W is quick to read anyway
// Columns in a thread's task: fewer balance the load, and more repay waking it.
constexpr Index columns_to_fill = 512, columns_to_flush = 1024;

template <typename Scalar>
const StorageKernels<Scalar>& loops_of(const Kernels& kernels) {
  if constexpr (std::is_same_v<Scalar, float>) {
    return kernels.single;
  } else {
    return kernels;
  }
}

/// Copies `Width` columns of a symmetric submatrix, from `first` on and down to row `rows`, and
/// mirrors them. Several at once fill whole cache lines on the mirrored side.
template <Index Width, typename Dense>
void copy_block(const Dense& matrix, const Variables& variables, Index first, Index rows,
                Eigen::Map<Matrix> out) {
  std::array<const typename Dense::Scalar*, Width> sources{};
  for (Index k = 0; k < Width; ++k) sources[k] = matrix.col(variables[first + k]).data();
  for (Index row = 0; row < rows; ++row) {
    std::array<double, Width> values{};
    for (Index k = 0; k < Width; ++k) values[k] = sources[k][variables[row]];
    for (Index k = 0; k < Width; ++k) out(row, first + k) = values[k];
    for (Index k = 0; k < Width; ++k) out(first + k, row) = values[k];
  }
}

}  // namespace

template <typename Scalar>
DenseCovariance<Scalar>::DenseCovariance(const ConstMatrixRef& sample, const Problem& problem,
                                         Storage matrix, bool may_extrapolate, Team& team,
                                         const Kernels& kernels)
    : sample_(sample),
      problem_(problem),
      matrix_(matrix),
      may_extrapolate_(may_extrapolate),
      team_(team),
      kernels_(kernels),
      loops_(loops_of<Scalar>(kernels)),
      variances_(sample.diagonal()),
      units_(variances_.cwiseSqrt()),
      inverse_units_(units_.cwiseInverse()),
      predicted_(size()),
      found_(size() + 1) {}

template <typename Scalar>
void DenseCovariance<Scalar>::set_dual(ConstMatrixRef dual) {
  for (Index col = 0; col < size(); ++col) {
    matrix_.col(col).head(col) =
        (sample_.col(col).head(col) + dual.col(col).head(col)).template cast<Scalar>();
  }
  matrix_.diagonal() = variances_.cast<Scalar>();
  mirror_upper(matrix_);
}

template <typename Scalar>
void DenseCovariance<Scalar>::read_dual(Index col, Accumulator& out) const {
  out.dense(col) = matrix_.col(col).head(col).template cast<double>() - sample_.col(col).head(col);
}

template <typename Scalar>
void DenseCovariance<Scalar>::combine(const std::int32_t* columns, const double* factors,
                                      Index count, Accumulator& out) const {
  loops_.combine(matrix_.data(), matrix_.outerStride(), size(), columns, factors, count,
                 out.dense(size()).data());
}

// An entry read from memory costs about what 25 operations of a factorisation do. The product's
// bound is also the looser, so it must be cheaper by a margin.
template <typename Scalar>
bool DenseCovariance<Scalar>::prefers_product(Index pairs) const {
  constexpr Index cost_with_margin = 150;  // 25, times 3 as a factor takes p^3 / 3, times 2
  return cost_with_margin * (2 * pairs + size()) < size() * size();
}

template <typename Scalar>
double DenseCovariance<Scalar>::log_det(const std::vector<PairValue>& changes,
                                        const LinearAlgebra& algebra) const {
  return gslope::log_det<Scalar>(matrix_, variances_, changes, algebra);
}

// The sample with its pairs shrunk by `share` of what the dual ball allows.
template <typename Scalar>
bool DenseCovariance<Scalar>::start_cold(double share) {
  PairSplit pairs(problem_);
  const LeadingMagnitudes& leading = pairs.rank(reader_of(sample_));
  const double kept =
      problem_.penalty.first() > 0.0 ? 1.0 - share * leading.feasible_factor() : 1.0;

  // Groups that no leading or unpenalized pair joins start out independent, and mostly stay so.
  DisjointSets groups(size());
  for (Index k = 0; k < length(leading.items()) && groups.count() > 1; ++k) {
    const PairValue pair = PairSplit::pair_of(leading.items()[k]);
    groups.join(pair.row, pair.col);
  }
  problem_.for_unpenalized([&](Index row, Index col) { groups.join(row, col); });
  const std::vector<Index> labels = groups.labels();
  team_.share(size(), columns_to_fill, [&](Index begin, Index end, int) {
    for (Index col = begin; col < end; ++col) {
      for (Index row = 0; row < size(); ++row) {
        const double factor = labels[row] == labels[col] ? kept : 0.0;
        matrix_(row, col) = static_cast<Scalar>(factor * sample_(row, col));
      }
    }
  });
  matrix_.diagonal() = variances_.cast<Scalar>();
  return true;
}

template <typename Scalar>
void DenseCovariance<Scalar>::gather(Index col, const Variables& variables, Eigen::Map<Matrix> gram,
                                     double* targets) {
  constexpr Index wide = 8;  // doubles in a cache line
  const Index count = length(variables), blocks = count / wide;
  const bool shared =
      size() >= fewest_to_share_gather && gather_cost * count * count > worth_sharing;
  team_.share(blocks, shared ? 1 : blocks, [&](Index begin, Index end, int) {
    for (Index first = wide * (blocks - end); first < wide * (blocks - begin); first += wide) {
      copy_block<wide>(matrix_, variables, first, first + wide, gram);
    }
  });
  if (blocks > 0 && count > wide * blocks) {
    copy_block<wide>(matrix_, variables, count - wide, count, gram);
  }
  for (Index a = 0; blocks == 0 && a < count; ++a)
    copy_block<1>(matrix_, variables, a, a + 1, gram);
  for (Index a = 0; a < count && variables[a] < col; ++a) {
    if (variables[a] >= panel_begin_) copy_block<1>(matrix_, variables, a, count, gram);
  }
  for (Index a = 0; a < count; ++a) targets[a] = sample_(variables[a], col);
}

template <typename Scalar>
const Accumulator& DenseCovariance<Scalar>::predict(Index col, const Variables& variables,
                                                    const std::vector<double>& coefficients) {
  const Index count = length(variables);
  double* out = predicted_.dense(size()).data();
  const Index parts = std::clamp<Index>(count * size() / (worth_sharing / 2), 1, team_.size());
  const Index lines = (size() + floats_per_line * parts - 1) / (floats_per_line * parts);
  team_.share(size(), lines * floats_per_line, [&](Index begin, Index end, int) {
    loops_.combine(matrix_.data() + begin, matrix_.outerStride(), end - begin, variables.data(),
                   coefficients.data(), count, out + begin);
  });
  for (Index pending = panel_begin_; pending < col; ++pending) {
    const Scalar* source = matrix_.col(pending).data();
    double sum = 0.0;
    for (Index a = 0; a < count; ++a) sum += coefficients[a] * source[variables[a]];
    out[pending] = sum;
  }
  return predicted_;
}

template <typename Scalar>
void DenseCovariance<Scalar>::find_violators(Index col, bool predicted, const Vector& bounds,
                                             double slack, std::vector<Violator>& found) {
  const double* sample = sample_.col(col).data();
  const auto list = [&](const auto& loops, const auto* column) {
    found.resize(loops.find_outside(column, sample, bounds.data(), units_.data(), slack, size(),
                                    found_.data()));
    for (Index k = 0; k < length(found); ++k) {
      const std::int32_t row = found_[k];
      found[k] = {row, (std::abs(column[row] - sample[row]) - bounds[row]) * inverse_units_[row]};
    }
  };
  if (predicted) {
    list(kernels_, predicted_.data());
  } else {
    list(loops_, matrix_.col(col).data());
  }
}

template <typename Scalar>
double DenseCovariance<Scalar>::accept(Index col) {
  predicted_.data()[col] = variances_[col];
  const double change =
      loops_.replace(matrix_.col(col).data(), predicted_.data(), inverse_units_.data(),
                     negligible_correlation * units_[col], size());
  const Index panel_end = std::min(panel_begin_ + panel_width, size());
  for (Index other = panel_begin_; other < panel_end; ++other) {
    matrix_(col, other) = matrix_(other, col);
  }
  accepted_ = col + 1;
  if (accepted_ == panel_end) flush_panel();
  return change / variances_[col];
}

template <typename Scalar>
void DenseCovariance<Scalar>::flush_panel() {
  const Index stride = matrix_.outerStride(), width = accepted_ - panel_begin_;
  const Scalar* panel = matrix_.data() + panel_begin_ * stride;
  team_.share(size(), columns_to_flush, [&](Index begin, Index end, int) {
    for (Index other = begin; other < end; ++other) {
      if (panel_begin_ <= other && other < accepted_) continue;
      Scalar* rows = matrix_.col(other).data() + panel_begin_;
      for (Index k = 0; k < width; ++k) rows[k] = panel[other + k * stride];
    }
  });
  panel_begin_ = accepted_;
}

template <typename Scalar>
void DenseCovariance<Scalar>::end_sweep() {
  if (accepted_ > panel_begin_) flush_panel();
  panel_begin_ = accepted_ = 0;
}

template <typename Scalar>
bool DenseCovariance<Scalar>::extrapolate(const std::vector<PairValue>& duals) {
  if (!may_extrapolate_) return false;
  const Index memory = size() > large ? anderson_memory_if_large : anderson_memory;
  if (!anderson_) anderson_.emplace(size(), memory, team_);
  for (const auto& [row, col, value] : duals) {
    matrix_(row, col) = static_cast<Scalar>(sample_(row, col) + value);
  }
  anderson_->advance(matrix_);
  mirror_upper(matrix_);
  return true;
}

template <typename Scalar>
void DenseCovariance<Scalar>::forget() {
  if (anderson_) anderson_->reset();
}

template <typename Scalar>
void DenseCovariance<Scalar>::make_room() {
  if (size() > large) anderson_.reset();
}

template <typename Scalar>
double DenseCovariance<Scalar>::resolution() const {
  // Of an entry of at most one, which is rounded to the nearest.
  constexpr double rounding = 0.25 * std::numeric_limits<Scalar>::epsilon();
  return std::pow(rounding * static_cast<double>(size()), 2);
}

template class DenseCovariance<float>;
template class DenseCovariance<double>;

}  // namespace gslope

#include "gslope/storage/dense_covariance.hpp"

#include <algorithm>
#include <cmath>

#include "gslope/algebra/disjoint_sets.hpp"
#include "gslope/algebra/log_det.hpp"

namespace gslope {
namespace {

constexpr Index large = 4096;  // variables, from which memory is worth saving
constexpr Index anderson_memory = 4, anderson_memory_if_large = 3;  // steps, each with its history
// A sample of the columns chooses the extrapolation. Too thin a one misses a slow group of them.
constexpr Index fewest_judges = 64, widest_spacing = 8;

template <typename Scalar>
const StorageKernels<Scalar>& loops_of(const Kernels& kernels) {
  if constexpr (std::is_same_v<Scalar, float>) {
    return kernels.single;
  } else {
    return kernels;
  }
}

}  // namespace

template <typename Scalar>
DenseCovariance<Scalar>::DenseCovariance(const ConstMatrixRef& sample, const Problem& problem,
                                         bool may_extrapolate, Team& team, const Kernels& kernels)
    : sample_(sample),
      problem_(problem),
      may_extrapolate_(may_extrapolate),
      team_(team),
      loops_(loops_of<Scalar>(kernels)),
      variances_(sample.diagonal()),
      units_(variances_.cwiseSqrt()),
      inverse_units_(units_.cwiseInverse()),
      least_unit_(units_.minCoeff()),
      largest_unit_(units_.maxCoeff()),
      matrix_(sample.rows(), team, loops_),
      grams_(matrix_, team, loops_),
      panel_(matrix_, variances_, team, loops_),
      scratch_(team.size(), {VectorOf<Scalar>::Zero(size()), Variables(size() + 1),
                             ActiveLasso<Scalar>(loops_)}) {}

template <typename Scalar>
template <typename Visit>
void DenseCovariance<Scalar>::read_sample(Visit visit) {
  const bool is_new = problem_.is_uniform() && !rough_;
  if (is_new) rough_.emplace(size(), loops_);
  team_.share(size(), columns_per_task(size()), [&](Index begin, Index end, int) {
    Vector column(size());
    for (Index place = begin; place < end; ++place) {
      matrix_.shuffle(sample_.col(order()[place]).data(), column);
      if (is_new) rough_->set(place, column);
      visit(place, column);
    }
  });
}

template <typename Scalar>
void DenseCovariance<Scalar>::set_dual(ConstMatrixRef dual) {
  read_sample([&](Index place, const Vector& column) {
    const std::int32_t col = order()[place];
    const double* duals = dual.col(col).data();
    Scalar* out = matrix_.placed().col(place);
    for (Index row = 0; row < size(); ++row) {
      out[row] = static_cast<Scalar>(column[row] + duals[order()[row]]);
    }
    out[place] = static_cast<Scalar>(variances_[col]);
  });
}

template <typename Scalar>
void DenseCovariance<Scalar>::write_dual(MatrixRef dual) const {
  team_.share(size(), columns_per_task(size()), [&](Index begin, Index end, int) {
    for (Index col = begin; col < end; ++col) {
      matrix_.unshuffle(matrix_.col(col), size(), dual.col(col).data());
      dual.col(col) -= sample_.col(col);
    }
  });
}

template <typename Scalar>
void DenseCovariance<Scalar>::read_dual(Index col, Accumulator& out) const {
  if (problem_.allowed != nullptr) {
    out.clear();
    return problem_.allowed->for_column(col, [&](std::int32_t row, double) {
      if (row < col) out.at(row) = matrix_(row, col) - sample_(row, col);
    });
  }
  Eigen::Map<Vector> values = out.dense(col);
  matrix_.unshuffle(matrix_.col(col), col, values.data());
  values -= sample_.col(col).head(col);
}

// Each pair is in the column that is placed later.
template <typename Scalar>
ColumnReader DenseCovariance<Scalar>::dual_reader(const Blend& blend, double floor,
                                                  SparseColumns& scratch) const {
  // Listing a pair costs about as much as reading this many in sequence.
  constexpr Index listing_cost = 64;
  const bool is_sparse = listing_cost * length(blend.pairs) < triangle_size(size());
  if (!rough_ || !is_sparse) return Covariance::dual_reader(blend, floor, scratch);
  scratch.assign(size(), matrix_.placed(blend.pairs), false);
  return [this, blend, floor, &scratch, &rough = *rough_](Index col, Accumulator& out) {
    const Index place = matrix_.place(col);
    const Scalar* column = matrix_.col(col);
    const double* sample = sample_.col(col).data();
    Eigen::VectorXi found(place + 1);
    const Index count = rough.find_apart(column, place, floor, place, found.data());
    out.clear();
    for (const std::int32_t at : found.head(count)) {
      out.at(order()[at]) = column[at] - sample[order()[at]];
    }
    scratch.for_column(place, [&](std::int32_t at, double value) {
      out.at(order()[at]) = blend.kept * (column[at] - sample[order()[at]]) + blend.added * value;
    });
  };
}

template <typename Scalar>
Residual DenseCovariance<Scalar>::residual(const std::vector<PairValue>& changes,
                                           const SparseSymmetric& precision, Team& team) const {
  return residual_of(matrix_.placed(), variances_(order()), matrix_.placed(changes),
                     {precision.diagonal(order()), matrix_.placed(precision.pairs)}, team);
}

template <typename Scalar>
std::optional<Residual> DenseCovariance<Scalar>::quick_residual(
    const std::vector<PairValue>& changes, const SparseSymmetric& precision, Team& team) const {
  // With more, it reads W too often to be the cheaper, and T is seldom well conditioned.
  constexpr Index most_pairs_per_variable = 4;
  if (length(precision.pairs) > most_pairs_per_variable * size()) return std::nullopt;
  const LinedMatrix<Scalar>& placed = matrix_.placed();
  const auto combine = [&](const Variables& places, const double* factors, Accumulator& out) {
    loops_.combine_in_double(placed.col(0), placed.stride(), size(), places.data(), factors,
                             length(places), out.dense(size()).data());
    for (Index k = 0; k < length(places); ++k) {
      const std::int32_t place = places[k];
      out.at(place) += factors[k] * (variances_[order()[place]] - placed.col(place)[place]);
    }
  };
  return residual_by_columns(combine, matrix_.placed(changes),
                             {precision.diagonal(order()), matrix_.placed(precision.pairs)}, team);
}

template <typename Scalar>
bool DenseCovariance<Scalar>::prefers_product(Index pairs) const {
  constexpr Index cost = 8;  // of a term of the product, in a factorisation's p^3 / 3 operations
  return 3 * cost * (2 * pairs + size()) < size() * size();
}

template <typename Scalar>
double DenseCovariance<Scalar>::log_det(const std::vector<PairValue>& changes,
                                        const LinearAlgebra& algebra) const {
  return gslope::log_det<Scalar>(matrix_.placed().view(), variances_(order()),
                                 matrix_.placed(changes), algebra, team_);
}

// The sample with its pairs shrunk by `share` of what the dual ball allows.
template <typename Scalar>
bool DenseCovariance<Scalar>::start_cold(const LeadingMagnitudes& leading, double share) {
  const double kept =
      problem_.penalty.first() > 0.0 ? 1.0 - share * leading.feasible_factor() : 1.0;

  // Groups that no leading or unpenalized pair joins start out independent, and mostly stay so.
  DisjointSets groups(size());
  for (Index k = 0; k < length(leading.items()) && groups.count() > 1; ++k) {
    const PairValue pair = PairSplit::pair_of(leading.items()[k]);
    groups.join(pair.row, pair.col);
  }
  for (Index col = 1; leading.is_cut_short() && col < size(); ++col) groups.join(0, col);
  problem_.for_unpenalized([&](Index row, Index col) { groups.join(row, col); });
  const std::vector<Index> labels = groups.labels();
  Variables placed(size());
  for (Index place = 0; place < size(); ++place) {
    placed[place] = static_cast<std::int32_t>(labels[order()[place]]);
  }
  read_sample([&](Index place, const Vector& column) {
    Scalar* out = matrix_.placed().col(place);
    const std::int32_t own = placed[place];
    for (Index row = 0; row < size(); ++row) {
      out[row] = static_cast<Scalar>(kept * column[row]) * static_cast<Scalar>(placed[row] == own);
    }
    out[place] = static_cast<Scalar>(column[place]);
  });
  return true;
}

template <typename Scalar>
Index DenseCovariance<Scalar>::begin_sweep(Index coefficients, bool singly) {
  if (problem_.is_uniform() && !rough_) read_sample([](Index, const Vector&) {});
  return panel_.begin_sweep(coefficients, singly);
}

template <typename Scalar>
void DenseCovariance<Scalar>::fetch_ahead(const std::vector<PairValue>& pairs, Index k) const {
  constexpr Index ahead = 16;  // pairs, which covers the time that a miss takes
  if (k + ahead >= length(pairs) || !SparseProduct<Scalar>::is_far(size())) return;
  const auto& [row, col, value] = pairs[k + ahead];
  loops_.prefetch(matrix_.col(col) + matrix_.place(row), 1);
  best_kernels().prefetch(sample_.col(col).data() + row, 1);
}

template <typename Scalar>
Lasso& DenseCovariance<Scalar>::gather(Index col, const Variables& variables, int member) {
  ActiveLasso<Scalar>& lasso = scratch_[member].lasso;
  lasso.resize(length(variables));
  for (Index a = 0; a < length(variables); ++a) lasso.targets()[a] = sample_(variables[a], col);
  grams_.read(col, lasso.gram());
  return lasso;
}

template <typename Scalar>
void DenseCovariance<Scalar>::find_violators(Index col, bool predicted, const Vector& bounds,
                                             double least, double slack,
                                             std::vector<Violator>& found, int member) {
  const Scalar* placed = predicted ? panel_.prediction(col) : matrix_.col(col);
  const double* sample = sample_.col(col).data();
  std::int32_t* suspects = scratch_[member].rows.data();
  Index count = 0;
  if (problem_.allowed != nullptr) {
    problem_.allowed->for_column(col, [&](std::int32_t row, double) { suspects[count++] = row; });
  } else if (rough_) {
    const double bound = least + slack * (slack < 0.0 ? largest_unit_ : least_unit_);
    count = rough_->find_apart(placed, matrix_.place(col), bound, size(), suspects);
    for (Index k = 0; k < count; ++k) suspects[k] = order()[suspects[k]];
  } else {
    Scalar* column = scratch_[member].column.data();
    matrix_.unshuffle(placed, size(), column);
    count =
        loops_.find_outside(column, sample, bounds.data(), units_.data(), slack, size(), suspects);
  }
  found.resize(count);
  Index kept = 0;
  for (Index k = 0; k < count; ++k) {
    const std::int32_t row = suspects[k];
    const double excess =
        (std::abs(placed[matrix_.place(row)] - sample[row]) - bounds[row]) * inverse_units_[row];
    found[kept] = {row, excess};
    kept += static_cast<Index>(excess > slack);
  }
  found.resize(kept);
}

template <typename Scalar>
bool DenseCovariance<Scalar>::extrapolate(const std::vector<PairValue>& duals) {
  if (!may_extrapolate_) return false;
  const Index memory = size() > large ? anderson_memory_if_large : anderson_memory;
  const Index spacing = std::clamp<Index>(size() / fewest_judges, 1, widest_spacing);
  if (!anderson_) anderson_.emplace(size(), memory, spacing, team_);
  team_.share(length(duals), pairs_per_task, [&](Index begin, Index end, int) {
    for (Index k = begin; k < end; ++k) {
      const auto [row, col, value] = matrix_.placed(duals[k]);
      matrix_.placed().col(col)[row] =
          static_cast<Scalar>(sample_(duals[k].row, duals[k].col) + value);
    }
  });
  anderson_->advance(matrix_.placed().view());
  matrix_.mirror();
  return true;
}

template <typename Scalar>
void DenseCovariance<Scalar>::forget() {
  if (anderson_) anderson_->reset();
}

template <typename Scalar>
void DenseCovariance<Scalar>::make_room() {
  if (size() <= large && may_extrapolate_) return;
  anderson_.reset();
  rough_.reset();
  grams_.release();
  panel_.release();
}

template <typename Scalar>
double DenseCovariance<Scalar>::resolution_at(Index size) {
  // Of an entry of at most one, which is a sum of many rounded terms.
  constexpr double rounding = 0.5 * std::numeric_limits<Scalar>::epsilon();
  return std::pow(rounding * static_cast<double>(size), 2);
}

template class DenseCovariance<float>;
template class DenseCovariance<double>;

}  // namespace gslope

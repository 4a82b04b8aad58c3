#pragma once

#include "gslope/storage/covariance.hpp"
#include "gslope/storage/shuffled_matrix.hpp"

namespace gslope {

/// The Gram matrices of a panel's lassos. Their entries lie scattered over W, so where many of them
/// draw on the same columns, each of those is read only once for all.
template <typename Scalar>
class PanelGrams {
 public:
  PanelGrams(const ShuffledMatrix<Scalar>& matrix, Team& team, const StorageKernels<Scalar>& loops)
      : matrix_(matrix), team_(team), loops_(loops), starts_(matrix.size()) {}

  /// Call before reading these columns' matrices, and again when W or their variables change.
  void fetch(const Variables& columns, const Regressions& regressions);

  /// Threads may read at once.
  void read(Index col, typename ActiveLasso<Scalar>::Gram gram) const;

  /// Gives back memory, between sweeps.
  void release() { triangles_.resize(0); }

 private:
  /// Where a column's variables start in `places_`, and its upper triangle in `triangles_`.
  struct Start {
    Index places, triangle;
  };
  /// One column of a triangle.
  struct Use {
    std::int32_t col, position;
  };

  void fetch_by_source(const Variables& columns, const Regressions& regressions);

  const ShuffledMatrix<Scalar>& matrix_;
  Team& team_;
  const StorageKernels<Scalar>& loops_;
  std::vector<Start> starts_;
  Variables places_;
  bool has_triangles_ = false;
  VectorOf<Scalar> triangles_;
  std::vector<Use> uses_;  // in order of the source's place
  std::vector<Index> first_uses_;
};

}  // namespace gslope

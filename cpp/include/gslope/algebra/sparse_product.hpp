#pragma once

#include "gslope/algebra/kernels.hpp"
#include "gslope/algebra/lined_matrix.hpp"
#include "gslope/algebra/team.hpp"

namespace gslope {

/// A dense matrix times a sparse matrix. The result is the same on any team.
template <typename Scalar>
class SparseProduct {
 public:
  SparseProduct(Team& team, const StorageKernels<Scalar>& loops)
      : team_(team), loops_(loops), scratch_(team.size()) {}

  /// Whether a square matrix of this size is too large to stay in cache.
  static bool is_far(Index size);

  /// Whether a sparse matrix with this many entries uses each of the dense one's columns often
  /// enough that fetching it only once saves time.
  static bool shares_fetches(Index entries, Index columns);

  /// Appends a column to the sparse matrix, whose product is to be written to `out`. Its entries
  /// are in the rows places[variables[k]], which must rise.
  void add_column(const Variables& variables, const Variables& places,
                  const std::vector<double>& values, Scalar* out);

  /// Writes the product, and empties the sparse matrix.
  void run(const LinedMatrix<Scalar>& symmetric);

  /// The same for the transpose of the first `count` columns of any matrix.
  void run_transposed(const LinedMatrix<Scalar>& dense, Index count);

 private:
  /// Runs of entries, each of which is combined in one go.
  struct Runs {
    std::vector<Index> starts{0};
    Variables rows;
    std::vector<Scalar> factors;
  };

  /// Cuts the columns where the dense matrix's tiles end, and puts each tile's runs together.
  void cut_into_tiles(Index size);
  void multiply_strip(const LinedMatrix<Scalar>& dense, Index first, Index rows,
                      LinedMatrix<Scalar>& scratch) const;
  void clear();

  Team& team_;
  const StorageKernels<Scalar>& loops_;
  std::vector<Scalar*> outs_;
  Runs columns_, tiled_;
  std::vector<LinedMatrix<Scalar>> scratch_;  // one for each member of the team
};

}  // namespace gslope

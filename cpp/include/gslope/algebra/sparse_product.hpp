#pragma once

#include "gslope/algebra/kernels.hpp"
#include "gslope/algebra/lined_matrix.hpp"
#include "gslope/algebra/team.hpp"

namespace gslope {

/// Some rows of a dense matrix times a sparse matrix. The result is the same on any team.
template <typename Scalar>
class SparseProduct {
 public:
  /// The sparse matrix has a variable in the row places[variable].
  SparseProduct(const Variables& places, Team& team, const StorageKernels<Scalar>& loops)
      : places_(places), team_(team), loops_(loops), scratch_(team.size()) {}

  /// Whether a square matrix of this size is too large to stay in cache.
  static bool is_far(Index size);

  /// Whether a sparse matrix with this many entries uses each of the dense one's columns often
  /// enough that fetching it only once saves time.
  static bool shares_fetches(Index entries, Index columns);

  /// Appends a column to the sparse matrix, whose product is to be written to `out`. Its variables
  /// must be in order of place, and last until the product is run.
  void add_column(const Variables& variables, const std::vector<double>& values, Scalar* out) {
    columns_.push_back({&variables, &values, out});
    entries_ += length(variables);
  }

  /// Writes the products of `rows` rows from `first` on, and empties the sparse matrix. The first
  /// columns of `transposed` must hold the same rows, since tiles are made faster from those.
  void run(const LinedMatrix<Scalar>& dense, Index first, Index rows,
           const LinedMatrix<Scalar>& transposed);

 private:
  struct Column {
    const Variables* variables;
    const std::vector<double>* values;
    Scalar* out;
  };

  /// Cuts the columns into runs, one for each tile of this width, and puts each tile's together.
  void cut_into_runs(Index width);
  void combine(Combination<Scalar> kernel, const Scalar* tile, Index stride, Index rows, Index run,
               Scalar* out) const;
  void multiply_strip(const LinedMatrix<Scalar>& transposed, Index first, Index rows,
                      LinedMatrix<Scalar>& scratch) const;

  const Variables& places_;
  Team& team_;
  const StorageKernels<Scalar>& loops_;
  std::vector<Column> columns_;
  Index entries_ = 0;
  std::vector<Index> starts_;  // of the runs
  Variables rows_;             // within the tile
  std::vector<Scalar> factors_;
  std::vector<LinedMatrix<Scalar>> scratch_;  // one for each member of the team
};

}  // namespace gslope

#pragma once

#include <optional>

#include "gslope/problem/dual_point.hpp"
#include "gslope/problem/pair_split.hpp"

namespace gslope {

using Variables = std::vector<std::int32_t>;

/// A pair whose |U| exceeds its bound, and by how much on the correlation scale.
struct Violator {
  std::int32_t row;
  double excess;
};

/// W as the coordinate solver sees it. A sweep visits the columns in order. For each it gathers
/// and predicts until it is content, and then accepts the last prediction.
class Covariance : public DualPoint {
 public:
  /// The columns of S, if this storage has all of its pairs.
  [[nodiscard]] virtual std::optional<ColumnReader> sample_reader() const = 0;

  /// Starts afresh from a positive definite W, if there is one to be had. Returns whether that W is
  /// also dual feasible. A smaller `share` keeps it nearer to S.
  virtual bool start_cold(double share) = 0;

  /// Writes W among the sorted variables, and S between them and `col`.
  virtual void gather(Index col, const Variables& variables, Eigen::Map<Matrix> gram,
                      double* targets) = 0;

  /// The column of W that a regression of `col` implies. It lasts until the next call.
  virtual const Accumulator& predict(Index col, const Variables& variables,
                                     const std::vector<double>& coefficients) = 0;

  /// Lists the pairs beyond bounds + slack, in the prediction or else in the column as it is.
  virtual void find_violators(Index col, bool predicted, const Vector& bounds, double slack,
                              std::vector<Violator>& found) = 0;

  /// Returns the column's squared change, on the correlation scale.
  virtual double accept(Index col) = 0;

  /// Call after the last column that was accepted.
  virtual void end_sweep() = 0;

  /// Sets U at these pairs, and moves W on to where the last few calls are heading. False if this
  /// storage does not, and is unchanged.
  virtual bool extrapolate(const std::vector<PairValue>& duals) = 0;

  /// Forgets those calls.
  virtual void forget() = 0;

  /// Call before a check by the certificate, which may need memory.
  virtual void make_room() {}

  /// The squared change of a sweep below which this storage only shows its own rounding.
  [[nodiscard]] virtual double resolution() const = 0;

  /// Holds W more exactly from now on. False if it cannot.
  virtual bool refine() { return false; }
};

}  // namespace gslope

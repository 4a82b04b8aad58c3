#pragma once

#include <optional>

#include "gslope/algebra/active_lasso.hpp"
#include "gslope/problem/dual_point.hpp"
#include "gslope/problem/pair_split.hpp"

namespace gslope {

/// Of one column on some others, which are in the order of the sweep.
struct Regression {
  Variables variables;
  std::vector<double> coefficients;
  double unexplained = 0.0;  // of its variance
};

/// One for each column.
using Regressions = std::vector<Regression>;

/// A pair whose |U| exceeds its bound, and by how much on the correlation scale.
struct Violator {
  std::int32_t row;
  double excess;
};

/// W as the coordinate solver sees it. A sweep cuts order() into panels. For each it gathers and
/// predicts until it is content, and then accepts the last predictions. Members of the team may
/// gather and find violators at once, for different columns of the panel.
class Covariance : public DualPoint {
 public:
  /// The columns of S, if this storage has all of its pairs.
  [[nodiscard]] virtual std::optional<ColumnReader> sample_reader() const = 0;

  /// Starts afresh from a positive definite W, if there is one to be had. Returns whether that W is
  /// also within the weights of `ranked`, which holds the pairs of sample_reader() if there is one.
  /// A smaller `share` keeps it nearer to S.
  virtual bool start_cold(const LeadingMagnitudes& ranked, double share) = 0;

  /// For a loop that is at the k-th of these pairs, and reads S and W at each.
  virtual void fetch_ahead(const std::vector<PairValue>& /*pairs*/, Index /*k*/) const {}

  [[nodiscard]] virtual const Variables& order() const = 0;

  /// Returns the panels' width, for regressions with about this many coefficients in all.
  virtual Index begin_sweep(Index coefficients, bool singly) = 0;

  /// Call before gathering for these columns.
  virtual void fetch(const Variables& /*columns*/, const Regressions& /*regressions*/) {}

  /// The lasso of `col` on the variables: W among them, and S between them and `col`. It lasts
  /// until that member's next call.
  virtual Lasso& gather(Index col, const Variables& variables, int member) = 0;

  /// Finds the columns of W that their regressions imply, for some or all of the panel.
  virtual void predict(const Variables& columns, const Regressions& regressions) = 0;

  /// Lists the pairs beyond bounds + slack, in the prediction or else in the column as it is.
  /// Where all pairs are penalized alike, few bounds are far above the `least` of them.
  virtual void find_violators(Index col, bool predicted, const Vector& bounds, double least,
                              double slack, std::vector<Violator>& found, int member) = 0;

  /// Returns the squared change of the panel's columns, on the correlation scale.
  virtual double accept(const Variables& panel, const Regressions& regressions) = 0;

  virtual void end_sweep() {}

  /// Sets U at these pairs, and moves W on to where the last few calls are heading. False if this
  /// storage does not, and is unchanged.
  virtual bool extrapolate(const std::vector<PairValue>& duals) = 0;

  /// Forgets those calls.
  virtual void forget() = 0;

  /// Call before a check by the certificate, which may need memory.
  virtual void make_room() {}

  /// The squared change of a sweep below which this storage only shows its own rounding.
  [[nodiscard]] virtual double resolution() const = 0;

  /// The sum of the squared entries that the last sweep left out of W.
  [[nodiscard]] virtual double left_out() const { return 0.0; }

  /// Holds W more exactly from now on. False if it cannot.
  virtual bool refine() { return false; }
};

}  // namespace gslope

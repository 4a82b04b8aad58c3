#pragma once

#include <exception>

#include "gslope/storage/covariance.hpp"
#include "gslope/storage/screening.hpp"

namespace gslope {

/// Thrown when the sparse form no longer holds its problem.
struct Outgrown : std::exception {
  explicit Outgrown(bool of_ranks) : for_want_of_ranks(of_ranks) {}

  /// If so, a screening with more spare room would do.
  bool for_want_of_ranks;
};

/// W for a correlation matrix S that need not be formed. Where dependence is local, W decays
/// so fast that leaving out its tiny entries costs less than the tolerance.
///
/// S is known exactly at the listed pairs: those that the screening kept, and any at which W has
/// outgrown its allowance. Only these can be edges; the screening vouches for the others.
class SparseCovariance final : public Covariance {
 public:
  /// The screening has the values of S at its pairs, and `sample` gives any others.
  SparseCovariance(const Correlations& sample, const Penalty& penalty, const Screening& screening,
                   double negligible, Index most_entries);

  [[nodiscard]] std::vector<PairValue> listed_pairs() const;

  [[nodiscard]] const Vector& variances() const override { return ones_; }
  [[nodiscard]] double sample(Index row, Index col) const override;
  [[nodiscard]] double covariance(Index row, Index col) const override;
  void read_dual(Index col, Accumulator& out) const override;
  [[nodiscard]] Residual residual(const std::vector<PairValue>& changes,
                                  const SparseSymmetric& precision, Team& team) const override;
  [[nodiscard]] bool can_factor() const override { return false; }
  [[nodiscard]] bool prefers_product(Index /*pairs*/) const override { return true; }
  [[nodiscard]] double log_det(const std::vector<PairValue>& /*changes*/,
                               const LinearAlgebra& /*algebra*/) const override {
    return -infinity;
  }

  [[nodiscard]] std::optional<ColumnReader> sample_reader() const override { return std::nullopt; }
  bool start_cold(const LeadingMagnitudes& ranked, double share) override;
  [[nodiscard]] const Variables& order() const override { return order_; }
  Index begin_sweep(Index /*coefficients*/, bool /*singly*/) override;
  Lasso& gather(Index col, const Variables& variables, int member) override;
  void predict(const Variables& columns, const Regressions& regressions) override;
  void find_violators(Index col, bool predicted, const Vector& bounds, double least, double slack,
                      std::vector<Violator>& found, int member) override;
  double accept(const Variables& panel, const Regressions& regressions) override;
  void end_sweep() override { prove_rest(); }
  bool extrapolate(const std::vector<PairValue>& /*duals*/) override { return false; }
  void forget() override {}
  [[nodiscard]] double resolution() const override;
  [[nodiscard]] double left_out() const override { return left_out_; }
  bool refine() override;

 private:
  /// Entries are only ever added, so each can know where its mirror image is.
  struct Entry {
    std::int32_t row;
    std::int32_t mirror;
    double value;
  };
  struct Listed {
    std::int32_t row;
    std::int32_t entry;
    double sample;
  };

  /// out = the sum of these columns of W times their factors.
  void combine(const std::int32_t* columns, const double* factors, Index count,
               Accumulator& out) const;
  std::int32_t add_entry(std::int32_t row, std::int32_t col, double value);
  void list(std::int32_t col, std::int32_t entry, double sample);
  void list_if_new(std::int32_t col, std::int32_t entry);
  /// Throws unless the screening still vouches for the unlisted pairs.
  void prove_rest();
  [[nodiscard]] const Listed& find(Index row, Index col) const;

  const Correlations& sample_;
  const Penalty& penalty_;
  const Screening& screening_;
  double negligible_, left_out_ = 0.0;
  Index most_entries_, entry_count_ = 0, listed_count_ = 0, proven_count_ = -1;
  Vector ones_;
  Variables order_;  // the table's own, in which neighbours are often near in memory
  std::vector<std::vector<Entry>> entries_;  // off the diagonal
  std::vector<std::vector<Listed>> listed_;  // in order of row
  ActiveLasso<double> lasso_{best_kernels()};
  Accumulator predicted_;
  std::vector<std::int32_t> places_, noted_;
};

}  // namespace gslope

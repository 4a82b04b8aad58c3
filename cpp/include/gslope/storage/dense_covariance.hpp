#pragma once

#include <optional>

#include "gslope/algebra/anderson.hpp"
#include "gslope/problem/problem.hpp"
#include "gslope/storage/panel_grams.hpp"
#include "gslope/storage/panel_update.hpp"
#include "gslope/storage/rough_sample.hpp"

namespace gslope {

/// A whole W, beside an S that the caller owns. Sweeps wait for memory, so floats halve their time.
template <typename Scalar>
class DenseCovariance final : public Covariance {
 public:
  /// W has no value until start_cold() or set_dual().
  DenseCovariance(const ConstMatrixRef& sample, const Problem& problem, bool may_extrapolate,
                  Team& team, const Kernels& kernels = best_kernels());

  /// What resolution() would be on this many variables.
  static double resolution_at(Index size);

  [[nodiscard]] const ConstMatrixRef& sample_matrix() const { return sample_; }

  /// Sets W = S + U, for a symmetric U whose diagonal is not read.
  void set_dual(ConstMatrixRef dual);

  [[nodiscard]] bool is_finite() const { return matrix_.placed().view().allFinite(); }

  /// Writes the whole of U.
  void write_dual(MatrixRef dual) const;

  [[nodiscard]] const Vector& variances() const override { return variances_; }
  [[nodiscard]] double sample(Index row, Index col) const override { return sample_(row, col); }
  [[nodiscard]] double covariance(Index row, Index col) const override { return matrix_(row, col); }
  void read_dual(Index col, Accumulator& out) const override;
  [[nodiscard]] ColumnReader dual_reader(const Blend& blend, double floor,
                                         SparseColumns& scratch) const override;
  [[nodiscard]] Residual residual(const std::vector<PairValue>& changes,
                                  const SparseSymmetric& precision, Team& team) const override;
  [[nodiscard]] std::optional<Residual> quick_residual(const std::vector<PairValue>& changes,
                                                       const SparseSymmetric& precision,
                                                       Team& team) const override;
  [[nodiscard]] bool can_factor() const override { return true; }
  [[nodiscard]] bool prefers_product(Index pairs) const override;
  [[nodiscard]] double log_det(const std::vector<PairValue>& changes,
                               const LinearAlgebra& algebra) const override;

  [[nodiscard]] std::optional<ColumnReader> sample_reader() const override {
    return reader_of(sample_);
  }
  bool start_cold(const LeadingMagnitudes& ranked, double share) override;
  void fetch_ahead(const std::vector<PairValue>& pairs, Index k) const override;
  [[nodiscard]] const Variables& order() const override { return matrix_.order(); }
  Index begin_sweep(Index coefficients, bool singly) override;
  void fetch(const Variables& columns, const Regressions& regressions) override {
    grams_.fetch(columns, regressions);
  }
  Lasso& gather(Index col, const Variables& variables, int member) override;
  void predict(const Variables& columns, const Regressions& regressions) override {
    panel_.predict(columns, regressions);
  }
  void find_violators(Index col, bool predicted, const Vector& bounds, double least, double slack,
                      std::vector<Violator>& found, int member) override;
  double accept(const Variables& panel, const Regressions& regressions) override {
    return panel_.accept(panel, regressions);
  }
  bool extrapolate(const std::vector<PairValue>& duals) override;
  void forget() override;
  void make_room() override;
  [[nodiscard]] double resolution() const override { return resolution_at(size()); }

 private:
  struct Scratch {
    VectorOf<Scalar> column;
    Variables rows;
    ActiveLasso<Scalar> lasso;
  };

  [[nodiscard]] Index size() const { return matrix_.size(); }

  /// Calls visit(place, column) on each column of S, in order of place, and notes its rough form.
  template <typename Visit>
  void read_sample(Visit visit);

  ConstMatrixRef sample_;
  const Problem& problem_;
  bool may_extrapolate_;
  Team& team_;
  const StorageKernels<Scalar>& loops_;
  Vector variances_, units_, inverse_units_;
  double least_unit_, largest_unit_;
  ShuffledMatrix<Scalar> matrix_;
  std::optional<RoughSample<Scalar>> rough_;  // only if all pairs are penalized alike
  PanelGrams<Scalar> grams_;
  PanelUpdate<Scalar> panel_;
  std::vector<Scratch> scratch_;  // for each member of the team
  std::optional<Anderson<Scalar>> anderson_;
};

}  // namespace gslope

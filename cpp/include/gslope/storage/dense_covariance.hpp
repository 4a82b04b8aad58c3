#pragma once

#include <optional>

#include "gslope/algebra/anderson.hpp"
#include "gslope/algebra/kernels.hpp"
#include "gslope/problem/problem.hpp"
#include "gslope/storage/covariance.hpp"

namespace gslope {

/// S and W as whole matrices that the caller owns. On large problems sweeps wait for memory, so a W
/// of floats nearly halves their time.
template <typename Scalar>
class DenseCovariance final : public Covariance {
 public:
  using Storage = Eigen::Ref<MatrixOf<Scalar>>;

  DenseCovariance(const ConstMatrixRef& sample, const Problem& problem, Storage matrix,
                  bool may_extrapolate, Team& team, const Kernels& kernels = best_kernels());

  [[nodiscard]] const ConstMatrixRef& sample_matrix() const { return sample_; }
  Storage& matrix() { return matrix_; }

  /// Sets W = S + U from the pairs above the diagonal of U.
  void set_dual(ConstMatrixRef dual);

  [[nodiscard]] const Vector& variances() const override { return variances_; }
  [[nodiscard]] double sample(Index row, Index col) const override { return sample_(row, col); }
  [[nodiscard]] double covariance(Index row, Index col) const override { return matrix_(row, col); }
  void read_dual(Index col, Accumulator& out) const override;
  void combine(const std::int32_t* columns, const double* factors, Index count,
               Accumulator& out) const override;
  [[nodiscard]] bool can_factor() const override { return true; }
  [[nodiscard]] bool prefers_product(Index pairs) const override;
  [[nodiscard]] double log_det(const std::vector<PairValue>& changes,
                               const LinearAlgebra& algebra) const override;

  [[nodiscard]] std::optional<ColumnReader> sample_reader() const override {
    return reader_of(sample_);
  }
  bool start_cold(double share) override;
  void gather(Index col, const Variables& variables, Eigen::Map<Matrix> gram,
              double* targets) override;
  const Accumulator& predict(Index col, const Variables& variables,
                             const std::vector<double>& coefficients) override;
  void find_violators(Index col, bool predicted, const Vector& bounds, double slack,
                      std::vector<Violator>& found) override;
  double accept(Index col) override;
  void end_sweep() override;
  bool extrapolate(const std::vector<PairValue>& duals) override;
  void forget() override;
  void make_room() override;
  [[nodiscard]] double resolution() const override;

 private:
  [[nodiscard]] Index size() const { return matrix_.rows(); }
  void flush_panel();

  ConstMatrixRef sample_;
  const Problem& problem_;
  Storage matrix_;
  bool may_extrapolate_;
  Team& team_;
  const Kernels& kernels_;
  const StorageKernels<Scalar>& loops_;
  Vector variances_, units_, inverse_units_;
  Accumulator predicted_;
  std::vector<std::int32_t> found_;
  std::optional<Anderson<Scalar>> anderson_;

  // Writing a row of W misses the cache at every entry, so the rows of a panel of columns are
  // written together at its end. Until then only the panel's own columns are wholly current.
  Index panel_begin_ = 0;
  Index accepted_ = 0;
};

}  // namespace gslope

#pragma once

#include <memory>

#include "gslope/algebra/lined_matrix.hpp"
#include "gslope/algebra/team.hpp"
#include "gslope/evidence/evidence.hpp"

namespace gslope {

/// Some columns of a matrix of floats, which can be read to the end of their last line.
struct ChosenColumns {
  const float* matrix;
  Index stride;
  const std::int32_t* columns;
};

/// Most sites are narrow, yet on correlated data they matter together. One ridge for each
/// predictor, shared by all nodes, stands in for them.
///
/// A ridge d is a prior variance in units of the noise variance over n. The Gram matrix G is the
/// inverse of (the inverse of S) + D: the columns' products with the ridge integrated out.
class SharedRidge {
 public:
  /// Where one thread's blocks of G are put together.
  struct Scratch {
    LinedMatrix<float> block, rows, columns;
    Variables counting;
  };

  /// The correlations must outlive the result. A thrifty one inverts in single precision where it
  /// can, and sets a negligible ridge to zero. That pays only on many variables.
  static std::unique_ptr<SharedRidge> of(const Correlations& sample, const LinearAlgebra& algebra,
                                         bool is_thrifty);

  virtual ~SharedRidge() = default;

  /// Moves to these ridges, unless that would change too little to be worth a factorisation.
  void approach(Vector wanted, Team& team);

  /// Makes the next approach compute G anew, as it must once the sample has changed.
  void forget() { is_stale_ = true; }

  [[nodiscard]] const Vector& ridges() const { return ridges_; }
  [[nodiscard]] const Vector& diagonal() const { return diagonal_; }
  /// The trace of D G: the degrees of freedom that the ridge uses.
  [[nodiscard]] double fit() const { return fit_; }

  /// G in double precision, or null if it is not formed so.
  [[nodiscard]] virtual const Matrix* whole() const { return nullptr; }

  /// G at `count` rows, which are in order, and at these columns.
  virtual ChosenColumns block(const std::int32_t* rows, Index count, const Variables& columns,
                              Scratch& scratch) const = 0;

  /// A column for each variable: that of G itself, or of a short Y with G = Y'Y. For any
  /// combination b of them, the sum of basis_weights * b^2 is that of d * (the same of G)^2.
  [[nodiscard]] const LinedMatrix<float>& basis() const { return basis_; }
  [[nodiscard]] const Vector& basis_weights() const { return basis_weights_; }
  [[nodiscard]] virtual bool basis_is_gram() const = 0;

  /// For combinations of the basis: the same ones of G's columns, at the rows from `first`.
  virtual void expand(const Eigen::Ref<const Eigen::MatrixXf>& combinations, Index first,
                      Eigen::Ref<Eigen::MatrixXf> out) const = 0;

 protected:
  SharedRidge(Index basis_rows, Index variables);

  /// Renews G, its diagonal and its basis. Returns G's largest eigenvalue, roughly.
  virtual double factor(Team& team) = 0;

  Vector ridges_, diagonal_, basis_weights_;
  LinedMatrix<float> basis_;
  double sample_eigenvalue_ = infinity;  // S's largest, roughly, if it is whole and this is thrifty

 private:
  double largest_eigenvalue_ = infinity, fit_ = 0.0;
  bool is_stale_ = true;
};

}  // namespace gslope

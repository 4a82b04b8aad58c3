#pragma once

#include "gslope/problem/certificate.hpp"

namespace gslope {

/// What the solvers share and hand to each other.
struct SolverState {
  const Problem& problem;
  const Settings& settings;
  const Context& context;
  Certificate certificate;
  /// The current W = S + U, whole, and the current estimate of its inverse.
  MatrixRef covariance;
  SparseSymmetric precision;
  int iterations = 0;
  Pace learnt_pace{};

  [[nodiscard]] double target_gap() const {
    return settings.tol * static_cast<double>(problem.size());
  }
  [[nodiscard]] bool certified() const { return certificate.gap() <= target_gap(); }
  [[nodiscard]] bool out_of_iterations() const { return iterations >= settings.max_iter; }
  [[nodiscard]] bool has_room_for(double matrices) const {
    return matrices * sizeof(double) * static_cast<double>(covariance.size()) <=
           settings.memory_budget;
  }

  /// Offers the current precision and a U to the certificate.
  void check(MatrixRef dual) {
    if (!certificate.offer_primal(precision)) return;
    context.interrupt();
    certificate.offer_dual(dual);
  }

  /// Writes V = W - S + step * T above the diagonal, and zeros on it.
  void mix(double step, MatrixRef mixed) const;

  /// Sets W = S + U.
  void set_covariance(ConstMatrixRef dual);

  /// Starts afresh: a diagonal T, and for W the sample with its pairs shrunk by `share` of what
  /// the dual ball allows. If S is positive semidefinite, that makes W positive definite.
  void start_cold(double share);

  /// Starts from the W already in place, brought to the diagonal of S, and from this T.
  void start_warm(const SparseSymmetric& start);
};

}  // namespace gslope

#pragma once

#include <algorithm>

#include "gslope/problem/certificate.hpp"

namespace gslope {

/// What the solvers share and hand to each other, apart from W.
struct SolverState {
  SolverState(const Problem& task, const Settings& given, const Context& borrowed)
      : problem(task),
        settings(given),
        context(borrowed),
        team(borrowed.threads, borrowed.interrupt),
        certificate(task, given, borrowed, team) {}

  const Problem& problem;
  const Settings& settings;
  const Context& context;
  Team team;
  Certificate certificate;
  /// The current estimate of W's inverse.
  SparseSymmetric precision;
  int iterations = 0;
  std::optional<double> gap_per_residual;

  /// The squared change of a sweep that ends a rough solve.
  [[nodiscard]] double target_movement() const {
    return settings.tol * static_cast<double>(problem.size);
  }
  /// A rough solve may ask for less movement than any gap could show, and ADMM ends only on a gap.
  [[nodiscard]] double target_gap() const {
    constexpr double hidden_by_rounding = 1e-13;
    const double tol = settings.certify ? settings.tol : std::max(settings.tol, hidden_by_rounding);
    return tol * static_cast<double>(problem.size);
  }
  [[nodiscard]] bool certified() const { return certificate.gap() <= target_gap(); }
  [[nodiscard]] bool out_of_iterations() const { return iterations >= settings.max_iter; }
  /// Whether this many p x p matrices of doubles are within the budget.
  [[nodiscard]] bool has_room_for(double matrices) const {
    return matrices * sizeof(double) * static_cast<double>(problem.size * problem.size) <=
           settings.memory_budget;
  }

  /// Offers the certificate the current precision, and this point with U replaced at some pairs.
  void check(const DualPoint& point, const std::vector<PairValue>& duals) {
    certificate.offer_both(precision, point, duals, target_gap());
  }

  /// Gives an unfinished solve a positive definite answer, and the bound of this point if it has
  /// one.
  void salvage(const DualPoint& point) {
    certificate.offer_repaired(precision, point);
    certificate.offer_dual(point, {});
  }

  /// The best that has been found, or where nothing was checked, the current precision.
  [[nodiscard]] Result result(Status status, Solver solver) const {
    const bool unchecked = certificate.objective() == infinity;
    return {unchecked ? precision : certificate.precision(),
            certificate.objective(),
            certificate.gap(),
            iterations,
            status,
            solver,
            gap_per_residual};
  }
};

}  // namespace gslope

#pragma once

#include <optional>

#include "gslope/algebra/linear_algebra.hpp"
#include "gslope/algebra/sparse_columns.hpp"
#include "gslope/penalty/penalty.hpp"

namespace gslope {

enum class PairRole : std::uint8_t { penalized, forbidden, unpenalized };

/// minimise -log det T + tr(S T) + 2 sum_k lambda_k |t|_(k) over positive definite T.
/// S is not here, since each storage holds it in its own way: see DualPoint.
struct Problem {
  /// The number of variables, p.
  Index size;
  /// At least one term for each penalized pair.
  const Penalty& penalty;
  /// A symmetric p x p table, or null if every pair is penalized.
  const PairRole* roles = nullptr;
  /// If not null, the penalty applies to t_ij / (units_i units_j). That lets variables of very
  /// different scales be solved on the correlation scale.
  const double* units = nullptr;
  /// If not null, a symmetric p x p table of positive numbers that multiply those entries too.
  const double* factors = nullptr;
  /// Where nearly all pairs are forbidden, solve() lists the others here, under both variables.
  /// Each value is the pair's bound on |U| for a weight of one.
  const SparseColumns* allowed = nullptr;

  [[nodiscard]] const PairRole* roles_of(Index col) const { return roles + col * size; }
  [[nodiscard]] PairRole role(Index row, Index col) const {
    return roles != nullptr ? roles_of(col)[row] : PairRole::penalized;
  }
  /// The penalty sees a pair's entry divided by this.
  [[nodiscard]] double unit(Index row, Index col) const {
    const double product = units != nullptr ? units[row] * units[col] : 1.0;
    return factors != nullptr ? product / factors[col * size + row] : product;
  }
  [[nodiscard]] bool has_units() const { return units != nullptr || factors != nullptr; }
  /// True if all pairs are penalized alike.
  [[nodiscard]] bool is_uniform() const { return roles == nullptr && !has_units(); }

  /// unit() for the first out.size() rows of a column, faster than one by one.
  void units_of(Index col, Eigen::Ref<Eigen::ArrayXd> out) const {
    using Column = Eigen::Map<const Eigen::ArrayXd>;
    out.setOnes();
    if (units != nullptr) out = Column(units, out.size()) * units[col];
    if (factors != nullptr) out /= Column(factors + col * size, out.size());
  }

  /// `weight` over those units, with no division for a factor.
  void weights_of(Index col, double weight, Eigen::Ref<Eigen::ArrayXd> out) const {
    using Column = Eigen::Map<const Eigen::ArrayXd>;
    out.setConstant(weight);
    if (units != nullptr) out /= Column(units, out.size()) * units[col];
    if (factors != nullptr) out *= Column(factors + col * size, out.size());
  }

  /// Calls visit(row, col) for each unpenalized pair.
  template <typename Visit>
  void for_unpenalized(Visit visit) const {
    if (roles == nullptr) return;
    for (std::int32_t col = 1; col < size; ++col) {
      for (std::int32_t row = 0; row < col; ++row) {
        if (roles_of(col)[row] == PairRole::unpenalized) visit(row, col);
      }
    }
  }
};

enum class Solver : std::uint8_t { automatic, admm, coordinate };

enum class Status : std::uint8_t { converged, iteration_limit, stalled, no_solution, too_dense };

struct Settings {
  Solver solver = Solver::automatic;
  /// The duality gap to reach, per variable.
  double tol = 1e-8;
  int max_iter = 5000;
  /// If false, the coordinate solver stops once a sweep's squared change is within `tol`, with an
  /// infinite gap and no promise of definiteness. This suits early steps of an outer iteration.
  bool certify = true;
  /// Bytes that the solve may allocate. Operating systems grant more than they have and kill the
  /// process later, so ADMM throws std::bad_alloc beforehand and the sweeps go unaccelerated.
  double memory_budget = infinity;
  /// The coordinate solver's first guess, if not its usual one. Too low a guess wastes a check by
  /// the certificate, and too high a one wastes sweeps.
  std::optional<double> gap_per_residual{};
  /// If false, a solve may leave U unwritten, which spares a matrix of fresh memory.
  bool keeps_dual = true;
};

/// What a solve borrows from its caller.
struct Context {
  const LinearAlgebra& algebra;
  int threads = 1;
  /// Called on the caller's thread only.
  Interrupt interrupt = [] {};
  /// Called after each iteration with the estimated duality gap.
  std::function<void(double)> progress = [](double) {};
};

struct Result {
  /// Positive definite if the objective is finite.
  SparseSymmetric precision;
  double objective = infinity;
  double gap = infinity;
  int iterations = 0;
  Status status = Status::stalled;
  /// The solver that ran last.
  Solver solver = Solver::coordinate;
  /// A better guess for a solve that starts as close to a similar answer, as the fits of a path do.
  std::optional<double> gap_per_residual;
};

}  // namespace gslope

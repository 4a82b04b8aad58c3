#include "gslope/solvers/admm.hpp"

#include <algorithm>
#include <cmath>
#include <new>
#include <optional>

#include "gslope/algebra/anderson.hpp"
#include "gslope/algebra/eigen_update.hpp"
#include "gslope/problem/pair_split.hpp"

namespace gslope {
namespace {

constexpr Index anderson_memory = 8;  // steps; more extrapolate better, and each keeps a history
constexpr double relaxation = 1.6;  // any below two converges, and long steps usually do so sooner
constexpr double matrices_needed = 14.0;  // of p x p doubles: iterates, history and workspace

// A routine check costs factorisations, but corrects the forecast and finds unbounded problems.
constexpr int routine_check_interval = 10;
constexpr double first_gap_per_residual = 0.1;  // a low guess costs only an early check

// On the log of the residuals' ratio: how much is left alone, and how much of it rho follows.
constexpr double tolerated_imbalance = 0.7;
constexpr double balancing_gain = 0.7;
constexpr double largest_imbalance = 4.0;  // so that one vanishing residual does not decide alone
// A change of rho discards Anderson's history, so it waits for the mean of some iterations.
constexpr int first_balancing_wait = 5;
constexpr int most_rho_changes = 100;  // convergence needs a limit, however generous

/// ADMM as a fixed-point iteration on V = U + rho Y, where Y is the sparse copy of the precision
/// and U = rho Z the dual variable. All dense matrices live in their upper triangles.
class Admm {
 public:
  Admm(SolverState& state, DenseCovariance<double>& covariance)
      : state_(state),
        covariance_(covariance),
        sample_(covariance.sample_matrix()),
        p_(state.problem.size),
        update_(state.context.algebra),
        pairs_(state.problem, state.team),
        anderson_(p_, anderson_memory, 1, state.team),
        mixed_(p_, p_),
        dual_(p_, p_),
        target_(p_, p_),
        smooth_(p_, p_) {}

  Status run(AdmmGoal goal) {
    begin();
    const Status status = iterate(goal);
    publish_dual();
    return status;
  }

 private:
  Status iterate(AdmmGoal goal) {
    while (!state_.out_of_iterations()) {
      ++state_.iterations;
      state_.context.interrupt();
      if (!smooth_step()) return Status::stalled;
      const double residual = dual_step();
      if (!std::isfinite(residual)) return Status::stalled;
      if (extrapolated_ && residual > last_residual_) {
        discard_extrapolation();
        continue;
      }
      last_residual_ = residual;
      measure_balance();

      if (const std::optional<Status> verdict = judge(residual, goal)) return *verdict;
      state_.context.progress(forecast_(residual));
      extrapolated_ = !rebalance() && anderson_.advance(mixed_, reach());
      if (extrapolated_) sparse_step();
    }
    return Status::iteration_limit;
  }

  void publish_dual() {
    mirror_upper(dual_);
    covariance_.set_dual(dual_);
  }

  /// Consults the certificate as a routine, and whenever it may pass.
  std::optional<Status> judge(double residual, AdmmGoal goal) {
    const bool routine = state_.iterations % routine_check_interval == 0;
    if (!routine && forecast_(residual) > state_.target_gap()) return std::nullopt;
    publish_dual();
    state_.check(covariance_, pairs_.duals());
    forecast_.correct(residual, state_.certificate.gap());
    if (state_.certified()) return Status::converged;
    if (state_.certificate.has_bound() && goal == AdmmGoal::feasible_point) {
      return Status::converged;
    }
    return routine && is_unbounded() ? std::optional(Status::no_solution) : std::nullopt;
  }

  /// Any dual bound shows that there is a solution, and a positive definite S gives one at U = 0.
  bool is_unbounded() {
    Certificate& certificate = state_.certificate;
    if (certificate.has_bound()) return false;
    if (!ran_away() && !certificate.proves_unbounded(state_.precision, covariance_)) return false;
    covariance_.set_dual(target_.setZero());
    certificate.offer_dual(covariance_, {});
    return !certificate.has_bound();
  }

  /// How far an extrapolation may move V. The limits have a finite sum, and errors that have one
  /// do not stop the plain iteration from converging.
  [[nodiscard]] double reach() const {
    // Generous, so that it holds back only a wild step or a long run.
    constexpr double first_reach = 100.0, fading_iterations = 100.0;
    return first_reach * sample_.trace() / std::pow(1.0 + state_.iterations / fading_iterations, 2);
  }

  void begin() {
    rho_ = std::exp(-2.0 * state_.precision.diagonal.array().log().mean());
    covariance_.write_dual(mixed_);
    add_sparse(rho_, mixed_);
    sparse_step();
  }

  /// Where every feasible W is singular, the objective falls only logarithmically and the iterate
  /// proves nothing. But it then grows geometrically, past any answer that could be certified.
  [[nodiscard]] bool ran_away() const {
    constexpr double beyond_certifying = 1e10;
    const double size = sample_.diagonal().dot(state_.precision.diagonal);
    return size > beyond_certifying * static_cast<double>(p_);
  }

  /// out += factor * Y.
  void add_sparse(double factor, Matrix& out) const {
    out.diagonal() += factor * state_.precision.diagonal;
    for (const auto& [row, col, value] : state_.precision.pairs) out(row, col) += factor * value;
  }

  static double squared_norm(const Matrix& upper) {
    double total = upper.diagonal().squaredNorm();
    for (Index col = 1; col < upper.cols(); ++col) {
      total += 2.0 * upper.col(col).head(col).squaredNorm();
    }
    return total;
  }

  /// T from the eigendecomposition of Y - (U + S) / rho.
  bool smooth_step() {
    target_.triangularView<Eigen::Upper>() = (dual_ + sample_) / -rho_;
    add_sparse(1.0, target_);
    return update_.apply(target_, rho_, smooth_);
  }

  /// V += relaxation * rho (T - Y). Returns rho |T - Y|^2, which the plain iteration never raises.
  double dual_step() {
    add_sparse(-1.0, smooth_);
    mixed_.triangularView<Eigen::Upper>() = mixed_ + relaxation * rho_ * smooth_;
    return rho_ * squared_norm(smooth_);
  }

  /// Y and U from the sorted-L1 prox of V.
  void sparse_step() {
    dual_.triangularView<Eigen::Upper>() = mixed_;
    dual_.diagonal().setZero();
    state_.precision.diagonal = mixed_.diagonal() / rho_;
    pairs_.split(reader_of(dual_), rho_, state_.precision.pairs);
    for (const auto& [row, col, value] : pairs_.duals()) dual_(row, col) = value;
  }

  /// Takes the sparse step, and notes how the move of V divides between U (the primal residual)
  /// and rho Y (the dual residual).
  void measure_balance() {
    target_.triangularView<Eigen::Upper>() = dual_;
    sparse_step();
    target_.triangularView<Eigen::Upper>() = dual_ - target_;
    smooth_.triangularView<Eigen::Upper>() = relaxation * rho_ * smooth_ - target_;
    constexpr double tiny = 1e-300;
    const double log_ratio =
        std::log((squared_norm(target_) + tiny) / (squared_norm(smooth_) + tiny));
    imbalance_ += std::clamp(log_ratio / 2.0, -largest_imbalance, largest_imbalance);
    ++measured_;
  }

  void discard_extrapolation() {
    anderson_.retreat(mixed_);
    sparse_step();
    extrapolated_ = false;
  }

  /// Moves rho towards equal residuals, a finite number of times, as convergence requires.
  bool rebalance() {
    if (measured_ < wait_) return false;
    const double imbalance = imbalance_ / measured_;
    imbalance_ = 0.0;
    measured_ = 0;
    if (std::abs(imbalance) < tolerated_imbalance || changes_ >= most_rho_changes) return false;
    // While U rests on a face of the ball, balance calls for an ever smaller rho, and the iterate
    // explodes. A large residual is the sign of that.
    constexpr double large_residual = 0.1;  // per variable
    if (imbalance < 0.0 && last_residual_ > large_residual * static_cast<double>(p_)) return false;
    if (imbalance * last_imbalance_ < 0.0) wait_ *= 2;
    last_imbalance_ = imbalance;
    ++changes_;
    const double fresh = rho_ * std::exp(balancing_gain * imbalance);
    add_sparse(fresh - rho_, mixed_);
    rho_ = fresh;
    anderson_.reset();
    return true;
  }

  SolverState& state_;
  DenseCovariance<double>& covariance_;
  const ConstMatrixRef& sample_;
  Index p_;
  EigenUpdate update_;
  PairSplit pairs_;
  Anderson<double> anderson_;
  Matrix mixed_, dual_, target_, smooth_;
  GapForecast forecast_{first_gap_per_residual};
  double rho_ = 1.0;
  double last_residual_ = infinity;
  bool extrapolated_ = false;
  double imbalance_ = 0.0, last_imbalance_ = 0.0;
  int measured_ = 0, wait_ = first_balancing_wait, changes_ = 0;
};

}  // namespace

Status run_admm(SolverState& state, DenseCovariance<double>& covariance, AdmmGoal goal) {
  if (!state.has_room_for(matrices_needed)) throw std::bad_alloc();
  return Admm(state, covariance).run(goal);
}

}  // namespace gslope

#include "gslope/solvers/coordinate/coordinate.hpp"

#include <algorithm>
#include <cmath>

#include "gslope/algebra/anderson.hpp"
#include "gslope/algebra/huge_pages.hpp"
#include "gslope/solvers/coordinate/pacer.hpp"
#include "gslope/solvers/coordinate/sweep.hpp"

namespace gslope {
namespace {

constexpr Index anderson_memory = 4;
constexpr double first_damping = 0.8;

class CoordinateSolver {
 public:
  explicit CoordinateSolver(SolverState& state)
      : state_(state),
        size_(static_cast<double>(state.problem.size())),
        sweep_(state.problem, state.covariance, best_kernels()),
        pairs_(state.problem),
        anderson_(state.problem.size(), anderson_memory),
        dual_(state.problem.size(), state.problem.size()),
        pacer_(state.settings.pace, size_) {
    prefer_huge_pages(dual_);
  }

  Status run() {
    begin();
    while (!state_.out_of_iterations()) {
      ++state_.iterations;
      const std::optional<double> change =
          sweep_.run(pacer_.lasso_tolerance(), state_.context.interrupt);
      if (!change) {
        if (!restart()) return Status::stalled;
        continue;
      }
      pacer_.record(*change, step_weights());
      state_.context.progress(pacer_.expected_gap());
      if (state_.settings.certify ? certified() : roughly_done()) return Status::converged;
      if (pacer_.stalled() && !shorten_step()) return Status::stalled;
      accelerate();
      sweep_.set_weights(pairs_.weights(), pairs_.default_weight());
    }
    return Status::iteration_limit;
  }

 private:
  void begin() {
    sweep_.start_from(state_.precision);
    if (state_.precision.pairs.empty()) {
      // With no edges yet, the sample itself ranks the pairs.
      dual_.triangularView<Eigen::Upper>() = state_.problem.sample;
    } else {
      state_.mix(weight_step(), dual_);
    }
    std::vector<PairValue> unused;
    pairs_.split(dual_, 1.0, unused);
    sweep_.set_weights(pairs_.weights(), pairs_.default_weight());
    anderson_.reset();
  }

  /// After W lost definiteness: a warm start, an extrapolation or a weight step went too far.
  bool restart() {
    if (++restarts_ > 2) return false;
    state_.start_cold(restarts_ == 1 ? 1.0 : 0.25);
    damping_ /= 2.0;
    pacer_.restart();
    begin();
    return true;
  }

  bool shorten_step() {
    damping_ *= 0.6;
    anderson_.reset();
    return ++stalls_ <= 5;
  }

  /// The dual's curvature in the weight of a pair is about T_ii T_jj.
  [[nodiscard]] double weight_step() const {
    const auto& [diagonal, pairs] = state_.precision;
    if (pairs.empty()) return damping_ / std::pow(diagonal.minCoeff(), 2);
    double sum = 0.0;
    for (const PairValue& pair : pairs) sum += std::pow(diagonal[pair.row] * diagonal[pair.col], 2);
    return damping_ / std::sqrt(sum / static_cast<double>(pairs.size()));
  }

  /// Projects U + step * T on the dual ball. That yields the next weights, the dual point and the
  /// precision with its exact ties. Returns the squared move of U on the correlation scale.
  double step_weights() {
    sweep_.estimate_precision(state_.precision);
    const double step = weight_step();
    state_.mix(step, dual_);
    pairs_.split(dual_, step, state_.precision.pairs);
    const auto& sample = state_.problem.sample;
    const Vector inverse_variances = sample.diagonal().cwiseInverse();
    double moved = 0.0;
    for (const auto& [row, col, value] : state_.precision.pairs) {
      const double move = sample(row, col) + dual_(row, col) - state_.covariance(row, col);
      moved += 2.0 * move * move * inverse_variances[row] * inverse_variances[col];
    }
    match_diagonal([&](Index row, Index col) { return sample(row, col) + dual_(row, col); });
    return moved;
  }

  /// Sets T's diagonal so that W T has a unit one. That cancels most of T's error along W's
  /// leading factor, which otherwise dominates the gap.
  template <typename Entry>
  void match_diagonal(Entry covariance) {
    auto& [diagonal, pairs] = state_.precision;
    diagonal.setOnes();
    for (const auto& [row, col, value] : pairs) {
      const double product = covariance(row, col) * value;
      diagonal[row] -= product;
      diagonal[col] -= product;
    }
    diagonal.array() /= state_.problem.sample.diagonal().array();
  }

  /// Spends the certificate's factorisations only when they may pass.
  bool certified() {
    if (pacer_.expected_gap() > state_.target_gap()) return false;
    state_.check(dual_);
    pacer_.learn(state_.certificate.gap());
    if (state_.certified()) state_.learnt_pace = pacer_.learnt_pace();
    return state_.certified();
  }

  bool roughly_done() {
    if (pacer_.movement() > state_.target_gap()) return false;
    // Unpooled, the precision is closer to W's inverse, and carries the weights' next step.
    sweep_.estimate_precision(state_.precision);
    match_diagonal([this](Index row, Index col) { return state_.covariance(row, col); });
    return true;
  }

  /// Extrapolation pays once the iterates settle, if sweeps cost more than it does or drag on.
  [[nodiscard]] bool worth_accelerating() const {
    const bool costly = static_cast<double>(state_.precision.pairs.size()) > 4.0 * size_;
    const bool settled = pacer_.movement() < std::pow(1e-3, restarts_) * size_;
    return settled && (costly || state_.iterations > 12) && state_.has_room_for(5.0);
  }

  void accelerate() {
    if (!worth_accelerating()) {
      anderson_.reset();
      return;
    }
    anderson_.advance(dual_);
    state_.set_covariance(dual_);
    // split() lists the weights of the edges first, in their order.
    std::vector<PairValue>& weights = pairs_.weights();
    const std::vector<PairValue>& edges = state_.precision.pairs;
    for (Index k = 0; k < std::min(length(weights), length(edges)); ++k) {
      const auto& [row, col, value] = edges[k];
      if (weights[k].row != row || weights[k].col != col) break;
      weights[k].value = std::max(0.0, value > 0.0 ? dual_(row, col) : -dual_(row, col));
    }
  }

  SolverState& state_;
  double size_;
  Sweep sweep_;
  PairSplit pairs_;
  Anderson anderson_;
  Matrix dual_;
  Pacer pacer_;
  double damping_ = first_damping;
  int restarts_ = 0;
  int stalls_ = 0;
};

}  // namespace

Status run_coordinate(SolverState& state) { return CoordinateSolver(state).run(); }

}  // namespace gslope

#include "gslope/solvers/coordinate/coordinate.hpp"

#include <algorithm>
#include <cmath>

#include "gslope/problem/pair_split.hpp"
#include "gslope/solvers/coordinate/pacer.hpp"
#include "gslope/solvers/coordinate/sweep.hpp"

namespace gslope {
namespace {

// The weights' step, as a share of the inverse curvature. That is only an average over the edges,
// so a full step may overshoot; each setback gives up more speed for safety.
constexpr double first_damping = 0.8, damping_after_stall = 0.6, damping_after_restart = 0.5;
// It overshoots first within tight groups of variables, where a little less is soon enough.
constexpr double damping_after_swing = 0.65;
constexpr int most_swings = 2;

// Setbacks to put up with before another solver or storage is the better hope.
constexpr int most_restarts = 2, most_stalls = 5, most_stalls_if_impatient = 1;
// Of the dual ball: once a restart from its edge has failed, the next stays nearer to S.
constexpr double cautious_start = 0.25;

// Extrapolation takes passes over all of W, which only costly sweeps or many of them repay.
constexpr double costly_edges_per_variable = 4.0;
constexpr int many_sweeps = 12;
// It may also be what lost definiteness, so each restart makes it wait for smaller moves.
constexpr double settling_after_restart = 1e-3;

// Entries left out of W add half of their squares to the gap, or more beside strong edges. The rest
// of this share is room for the sweeps' own error.
constexpr double gap_per_left_out = 0.6;

class CoordinateSolver {
 public:
  CoordinateSolver(SolverState& state, Covariance& covariance, Temper temper)
      : state_(state),
        covariance_(covariance),
        persists_(temper == Temper::persistent),
        is_constant_(state.problem.penalty.is_constant()),
        size_(static_cast<double>(state.problem.size)),
        sweep_(state.problem, covariance, state.team),
        pairs_(state.problem, state.team),
        pacer_(state.settings.gap_per_residual, size_) {}

  Status run(Start start) {
    start == Start::cold ? start_cold(1.0) : start_warm();
    while (!state_.out_of_iterations()) {
      ++state_.iterations;
      const std::optional<double> change = sweep_.run(pacer_.lasso_tolerance());
      if (!change) {
        if (!restart()) return Status::stalled;
        continue;
      }
      sweep_.estimate_precision(state_.precision);
      const bool splits = needs_split(*change);
      pacer_.record(*change, splits ? step_weights() : 0.0);
      if (pacer_.weights_swing() && ++swings_ <= most_swings) damping_ *= damping_after_swing;
      state_.context.progress(pacer_.expected_gap());
      if (state_.settings.certify ? certified() : roughly_done()) return Status::converged;
      if (!remove_obstacles()) return Status::stalled;
      accelerate(splits ? pairs_.duals() : no_pairs_);
      sweep_.set_weights(is_constant_ ? no_pairs_ : pairs_.weights(), pairs_.default_weight());
    }
    return Status::iteration_limit;
  }

 private:
  /// A constant penalty has no weights to step, so it splits only what may become the answer.
  [[nodiscard]] bool needs_split(double change) const {
    Pacer trial = pacer_;
    trial.record(change, 0.0);
    const bool may_pass = state_.settings.certify && trial.expected_gap() <= state_.target_gap();
    return !is_constant_ || may_pass || trial.stalled() || state_.out_of_iterations();
  }

  void start_cold(double share) {
    const std::optional<ColumnReader> sample = covariance_.sample_reader();
    if (sample) pairs_.split_sample(*sample);
    sweep_.allow_shrinking(!covariance_.start_cold(pairs_.leading(), share));
    state_.precision = {covariance_.variances().cwiseInverse(), {}};
    sample ? begin() : start_warm();
  }

  void start_warm() {
    std::vector<PairValue> unused;
    const std::optional<ColumnReader> sample = covariance_.sample_reader();
    if (state_.precision.pairs.empty() && sample) {
      pairs_.split_sample(*sample);
    } else {
      split(weight_step(), unused);
    }
    begin();
  }

  void begin() {
    sweep_.start_from(state_.precision);
    sweep_.set_weights(pairs_.weights(), pairs_.default_weight());
    covariance_.forget();
  }

  /// After W lost definiteness: a warm start, an extrapolation or a weight step went too far.
  bool restart() {
    if (++restarts_ > most_restarts || !persists_) return false;
    start_cold(restarts_ == 1 ? 1.0 : cautious_start);
    sweep_.go_singly();
    damping_ *= damping_after_restart;
    pacer_.restart();
    return true;
  }

  /// Holds W more exactly, or steps the weights more gently. False if it is time to give up.
  bool remove_obstacles() {
    if (leaves_out_too_much() && covariance_.refine()) return true;
    if (pacer_.stalled() && !shorten_step()) return false;
    return !at_resolution() || covariance_.refine() || persists_;
  }

  /// What is left out also makes a pair's two columns disagree, so the sweeps may cycle.
  [[nodiscard]] bool leaves_out_too_much() const {
    const double left_out = covariance_.left_out();
    return (state_.settings.certify && gap_per_left_out * left_out > state_.target_gap()) ||
           (pacer_.stalled() && pacer_.movement() < left_out);
  }

  bool shorten_step() {
    damping_ *= damping_after_stall;
    covariance_.forget();
    return ++stalls_ <= (persists_ ? most_stalls : most_stalls_if_impatient);
  }

  [[nodiscard]] bool at_resolution() const { return pacer_.movement() < covariance_.resolution(); }

  /// The dual's curvature in the weight of a pair is about T_ii T_jj.
  [[nodiscard]] double weight_step() const {
    const auto& [diagonal, pairs] = state_.precision;
    if (pairs.empty()) return damping_ / std::pow(diagonal.minCoeff(), 2);
    double sum = 0.0;
    for (const PairValue& pair : pairs) sum += std::pow(diagonal[pair.row] * diagonal[pair.col], 2);
    return damping_ / std::sqrt(sum / static_cast<double>(pairs.size()));
  }

  /// Splits U + step * T.
  void split(double step, std::vector<PairValue>& primal) {
    const double floor = likely_floor();
    pairs_.split(covariance_.dual_reader({state_.precision.pairs, 1.0, step}, floor, edges_), step,
                 primal, floor);
  }

  /// Many pairs exceed the penalty's last term, but hardly any that are far below those of the last
  /// split can lead in the next. The certificate ranks them all, so it shows if that was wrong.
  [[nodiscard]] double likely_floor() const {
    const Penalty& penalty = state_.problem.penalty;
    const Index leading = length(pairs_.leading().items());
    const Index ranks = leading + leading / 2 + state_.problem.size;
    const bool trusts = state_.settings.certify && leading > 0 && !has_checked_ && stalls_ == 0;
    return trusts ? penalty.at(ranks) : penalty.last();
  }

  /// Projects U + step * T on the dual ball. That yields the next weights, the dual point and the
  /// precision with its exact ties. Returns the squared move of U on the correlation scale.
  double step_weights() {
    split(weight_step(), state_.precision.pairs);
    const std::vector<PairValue>& duals = pairs_.duals();
    const Vector inverse_variances = covariance_.variances().cwiseInverse();
    entries_.resize(duals.size());
    Vector moves(length(duals));
    state_.team.share(length(duals), pairs_per_task, [&](Index begin, Index end, int) {
      for (Index k = begin; k < end; ++k) {
        covariance_.fetch_ahead(duals, k);
        const auto& [row, col, dual] = duals[k];
        entries_[k] = covariance_.sample(row, col) + dual;
        const double move = entries_[k] - covariance_.covariance(row, col);
        moves[k] = 2.0 * move * move * inverse_variances[row] * inverse_variances[col];
      }
    });
    match_diagonal();
    return moves.sum();
  }

  /// Sets T's diagonal so that W T has a unit one, where W has `entries_` at T's pairs. That
  /// cancels most of T's error along W's leading factor, which otherwise dominates the gap.
  void match_diagonal() {
    auto& [diagonal, pairs] = state_.precision;
    diagonal.setOnes();
    for (Index k = 0; k < length(pairs); ++k) {
      diagonal[pairs[k].row] -= entries_[k] * pairs[k].value;
      diagonal[pairs[k].col] -= entries_[k] * pairs[k].value;
    }
    diagonal.array() /= covariance_.variances().array();
  }

  /// Spends the certificate's work only when it may pass.
  bool certified() {
    if (pacer_.expected_gap() > state_.target_gap()) return false;
    has_checked_ = true;
    covariance_.make_room();
    Certificate& certificate = state_.certificate;
    if (covariance_.prefers_product(length(state_.precision.pairs))) {
      pacer_.learn(certificate.offer_by_product(state_.precision, covariance_, pairs_.duals(),
                                                state_.target_gap()));
    } else {
      state_.check(covariance_, pairs_.duals());
      pacer_.learn(certificate.gap());
    }
    if (state_.certified()) state_.gap_per_residual = pacer_.gap_per_residual();
    return state_.certified();
  }

  bool roughly_done() {
    if (pacer_.movement() > state_.target_movement()) return false;
    // Unpooled, the precision is closer to W's inverse, and carries the weights' next step.
    sweep_.estimate_precision(state_.precision);
    entries_.clear();
    for (const auto& [row, col, value] : state_.precision.pairs) {
      entries_.push_back(covariance_.covariance(row, col));
    }
    match_diagonal();
    return true;
  }

  [[nodiscard]] bool worth_accelerating() const {
    const bool costly =
        static_cast<double>(state_.precision.pairs.size()) > costly_edges_per_variable * size_;
    const bool settled = pacer_.movement() < std::pow(settling_after_restart, restarts_) * size_;
    return settled && (costly || state_.iterations > many_sweeps);
  }

  void accelerate(const std::vector<PairValue>& duals) {
    if (!worth_accelerating() || !covariance_.extrapolate(duals)) {
      covariance_.forget();
      return;
    }
    if (is_constant_) return;
    std::vector<PairValue>& weights = pairs_.weights();
    const std::vector<PairValue>& edges = state_.precision.pairs;
    state_.team.share(
        std::min(length(weights), length(edges)), pairs_per_task, [&](Index begin, Index end, int) {
          for (Index k = begin; k < end; ++k) {
            covariance_.fetch_ahead(edges, k);
            const auto& [row, col, value] = edges[k];
            if (weights[k].row != row || weights[k].col != col) break;  // the rest are unpenalized
            const double dual = covariance_.covariance(row, col) - (entries_[k] - duals[k].value);
            weights[k].value = std::max(0.0, value > 0.0 ? dual : -dual);
          }
        });
  }

  SolverState& state_;
  Covariance& covariance_;
  bool persists_, is_constant_;
  double size_;
  Sweep sweep_;
  PairSplit pairs_;
  Pacer pacer_;
  const std::vector<PairValue> no_pairs_;
  SparseColumns edges_;
  std::vector<double> entries_;
  double damping_ = first_damping;
  int restarts_ = 0, swings_ = 0, stalls_ = 0;
  bool has_checked_ = false;
};

}  // namespace

Status run_coordinate(SolverState& state, Covariance& covariance, Start start, Temper temper) {
  return CoordinateSolver(state, covariance, temper).run(start);
}

}  // namespace gslope

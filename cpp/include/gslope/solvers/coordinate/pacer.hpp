#pragma once

#include "gslope/problem/certificate.hpp"

namespace gslope {

/// Reads from the moves of the coordinate solver how near the optimum is: how exactly to solve the
/// next lassos, what gap to expect, and whether progress has stopped.
class Pacer {
 public:
  Pacer(std::optional<double> gap_per_residual, double size)
      : size_(size), forecast_(gap_per_residual.value_or(usual_gap_per_residual)) {}

  /// Takes the squared moves, on the correlation scale, of a sweep and of its weight step.
  void record(double sweep_move, double weight_move);

  /// Takes the gap that the certificate found where expected_gap() was forecast.
  void learn(double gap) { forecast_.correct(error_, gap); }

  /// Forgets the moves so far, for a cold start.
  void restart();

  [[nodiscard]] double lasso_tolerance() const { return lasso_tolerance_; }
  [[nodiscard]] double movement() const { return movement_; }
  [[nodiscard]] double expected_gap() const { return forecast_(error_); }

  /// Whether the weights' move has grown, to where it holds up the sweeps.
  [[nodiscard]] bool weights_swing() const { return weights_swing_; }

  /// True once for each run of sweeps in which the movement has not fallen.
  [[nodiscard]] bool stalled() const { return waited_ > patience; }

  [[nodiscard]] double gap_per_residual() const;

 private:
  static constexpr double usual_gap_per_residual = 0.7;
  // In sweeps. The movement does not fall steadily, so a few without progress mean nothing.
  static constexpr int patience = 6;
  // On the correlation scale. Loose, since the next sweep undoes most of the first.
  static constexpr double first_lasso_tolerance = 1e-3;

  double size_;
  double lasso_tolerance_ = first_lasso_tolerance;
  GapForecast forecast_;
  double movement_ = infinity;
  double least_movement_ = infinity;
  double error_ = infinity;
  double weight_move_ = infinity;
  bool weights_swing_ = false;
  int waited_ = 0;
};

}  // namespace gslope

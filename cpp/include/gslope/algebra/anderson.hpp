#pragma once

#include "gslope/types.hpp"

namespace gslope {

/// Anderson acceleration of a fixed-point map x -> g(x) on the upper triangle of a matrix.
/// The history holds differences only, so single precision does not limit the final accuracy.
class Anderson {
 public:
  Anderson(Index size, Index memory) : size_(size), memory_(memory) {}

  /// Forgets the history, as is needed whenever the map changes.
  void reset() { calls_ = 0; }

  /// Takes g(x) for the x that the last call returned, and overwrites it with the next x,
  /// which is within `reach` of it. True if that differs from g(x).
  bool advance(MatrixRef image, double reach = infinity);

  /// Writes the g(x) that the last call took, and forgets the history.
  void retreat(MatrixRef image);

 private:
  void record(const MatrixRef& image);
  void extrapolate(MatrixRef& image, Eigen::VectorXf mix, double reach);
  [[nodiscard]] Index depth() const { return std::min(calls_ - 1, memory_); }

  Index size_;
  Index memory_;
  Index calls_ = 0;
  Vector image_;
  Eigen::VectorXf correction_;  // g(x) minus the x that followed it
  Eigen::VectorXf residual_;
  Eigen::MatrixXf image_steps_;
  Eigen::MatrixXf residual_steps_;
  Matrix gram_;
  Vector alignment_;
};

}  // namespace gslope

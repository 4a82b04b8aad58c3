#pragma once

#include "gslope/algebra/team.hpp"

namespace gslope {

/// Anderson acceleration of a fixed-point map x -> g(x) on the upper triangle of a matrix.
/// The history holds differences only, so single precision does not limit the final accuracy.
template <typename Scalar>
class Anderson {
 public:
  using Image = Eigen::Ref<MatrixOf<Scalar>>;

  /// Only one column in `spacing` has a say in the extrapolation, and a history of residuals.
  Anderson(Index size, Index memory, Index spacing, Team& team);

  /// Forgets the history, as is needed whenever the map changes.
  void reset() { calls_ = 0; }

  /// Takes g(x) for the x that the last call returned, and overwrites it with the next x, which is
  /// within `reach` of it. A finite reach needs a spacing of one. True if that differs from g(x).
  bool advance(Image image, double reach = infinity);

  /// Writes the g(x) that the last call took, and forgets the history.
  void retreat(Image image);

 private:
  void judge(const Image& image);
  [[nodiscard]] Eigen::VectorXf best_mix(double reach) const;
  void move(Image& image);
  [[nodiscard]] Index depth() const { return std::min(calls_ - 1, memory_); }

  [[nodiscard]] Index slot() const { return std::max<Index>(calls_ - 2, 0) % memory_; }

  Index size_, memory_, spacing_;
  Team& team_;
  Index calls_ = 0;
  VectorOf<Scalar> image_;
  Eigen::VectorXf mix_;  // of the image steps, by which the last x fell short of its g(x)
  Eigen::VectorXf residual_;
  Eigen::MatrixXf image_steps_;
  Eigen::MatrixXf residual_steps_;
  Matrix gram_;
  Vector alignment_;
};

}  // namespace gslope

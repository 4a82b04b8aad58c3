#pragma once

#include "gslope/types.hpp"

namespace gslope {

/// The prior of a partial correlation: zero, or a normal about one of a ladder of sizes, with
/// either sign alike. Its shares are learnt from all pairs.
class Mixture {
 public:
  static constexpr Index batch = 64;  // pairs: enough to vectorise, with scratch on the stack
  using Batch = Eigen::Array<float, batch, 1>;

  struct Posterior {
    Batch probability;
    Batch shift;  // of the mean, from the estimate
    Batch variance;
  };

  Mixture(double n, double edge_share);

  [[nodiscard]] Index components() const { return shares_.size(); }

  [[nodiscard]] double edge_share() const { return shares_.tail(components() - 1).sum(); }

  /// For estimates with these variances. Writes each component's likelihood to a column.
  Posterior posterior(const Batch& estimate, const Batch& variance,
                      Eigen::Ref<Eigen::MatrixXf> likelihoods) const;

  /// How many of these pairs each component accounts for, if each row stands for its weight in
  /// pairs. A row of zeros counts for nothing.
  [[nodiscard]] Vector counts(const Eigen::MatrixXf& likelihoods,
                              const Eigen::ArrayXf& weights) const;

  /// One step of EM.
  void learn(Vector counts);

  /// Keeps only the share `pace` of the move from `earlier`, and the edges' share within bounds.
  void restrain(const Mixture& earlier, double pace, double least_edges, double most_edges);

 private:
  [[nodiscard]] float least_share() const;

  // How many pairs the shares were learnt from. At first so many that no pair has a part in them.
  float counted_ = 1e30F;
  Eigen::VectorXf sizes_, shares_;  // the first is the zero
};

}  // namespace gslope

#pragma once

#include <optional>

#include "gslope/draws/conditionals.hpp"
#include "gslope/evidence/propagation.hpp"

namespace gslope {

/// From one completed table to the law that completes the next: it weighs the evidence, draws a
/// graph from that, and draws a law on the graph.
class LawSampler {
 public:
  /// See LatentTable for `blankness`. In a standard law, each column has a mean of zero and a
  /// variance of one.
  LawSampler(const Premises& premises, double faintest_candidate, const Vector& blankness,
             bool is_standard);

  /// With this share among its premises.
  void restart_evidence(double observed_share);

  /// Of the completed table. The caller fills it in before each `weigh`.
  [[nodiscard]] Matrix& correlation() { return correlation_; }

  /// The partial correlations on the graph that was drawn last.
  [[nodiscard]] const Matrix& assumed() const { return assumed_; }

  Evidence weigh(const Context& context, Team& team);

  std::vector<Conditional> draw(const Evidence& evidence, const Moments& moments, Random& random,
                                const Context& context);

  /// The first half of `draw`, for a caller that fits the law itself.
  Graph draw_graph(const Evidence& evidence, Random& random);
  [[nodiscard]] const Vector& imagined_rows() const { return imagined_rows_; }

 private:
  Premises premises_;
  double faintest_candidate_;
  Vector imagined_rows_;
  bool is_standard_;
  Matrix correlation_, assumed_;
  std::optional<Propagation> propagation_;
  int draws_ = 0;
};

}  // namespace gslope

#pragma once

#include <optional>

#include "gslope/draws/latent_table.hpp"
#include "gslope/evidence/propagation.hpp"

namespace gslope {

/// Sums over draws, of symmetric matrices.
struct Tally {
  explicit Tally(Index p);

  /// Of the evidence on each completed table: the variance is its standard error's square.
  Matrix probability, estimate, squared_estimate, variance;
  /// The partial correlations under which the table was completed.
  Matrix assumed;
  Matrix correlation;
};

/// Data augmentation: it completes the table under a law, weighs the evidence on that table, and
/// draws a graph from the evidence and the next law on that graph.
class Chain {
 public:
  /// It starts with no edge.
  Chain(const Observed& observed, const Premises& premises, double faintest_candidate,
        std::uint64_t seed);

  /// With this share among its premises. The table and the law stay.
  void restart_evidence(double observed_share);

  /// One draw, which is added to the tally.
  void draw(Tally& tally, const Context& context, Team& team);

  /// See LatentTable. The law is that of the judge.
  [[nodiscard]] Eigen::ArrayX2f scores(Index col, const Chain& judge) const {
    return table_.scores(col, judge.laws_[col]);
  }

 private:
  Evidence weigh(const Context& context, Team& team);
  Graph draw_graph(const Evidence& evidence);
  void draw_laws(const Graph& graph, const Moments& moments, const Context& context);

  Premises premises_;
  double faintest_candidate_;
  bool is_standard_;  // whether each latent column has a mean of zero and a variance of one
  Random random_;
  LatentTable table_;
  std::vector<Conditional> laws_;
  Matrix correlation_, assumed_;
  std::optional<Propagation> propagation_;
  int draws_ = 0;
};

}  // namespace gslope

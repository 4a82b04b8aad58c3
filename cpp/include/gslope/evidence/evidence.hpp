#pragma once

#include "gslope/algebra/correlations.hpp"
#include "gslope/problem/problem.hpp"

namespace gslope {

/// What is known of the pairs that are not listed: see Survey.
struct UnlistedEvidence {
  /// The matrix of scores is right' left, or `left` itself if `right` is empty.
  Eigen::MatrixXf left, right;
  /// Node i sees the pair with j at a precision of shares_i * information_j.
  Vector shares, information;
  /// By which all variances are raised.
  double caution = 1.0;
  /// For each bin of a histogram of the penalized ones: its size of z, count and probability.
  Vector sizes, counts, probability;
};

struct Evidence {
  /// The listed pairs, column by column. The vectors have an entry for each.
  Variables rows, cols;
  /// That the pair is an edge.
  Vector probability;
  /// Of the partial correlation, with no shrinkage from the pair's own prior.
  Vector estimate;
  Vector standard_error;
  /// Empty if all pairs are listed.
  UnlistedEvidence unlisted;
  int steps = 0;
  bool settled = false;
};

/// Fills the first out.rows() rows of the out.cols() columns from `first` of a symmetric matrix.
/// Called on the thread that leads the team.
using StripReader = std::function<void(Index first, Eigen::Ref<Eigen::MatrixXf> out)>;

/// What the evidence is given beside the correlations.
struct Premises {
  /// The effective sample size of the correlations.
  double n_samples;
  /// p x p, or null. Forbidden pairs are known to be no edge, and unpenalized ones to be one.
  const PairRole* roles = nullptr;
  /// By how much each pair's variance exceeds that of so many rows. It may be empty.
  StripReader variances = nullptr;
  /// Of a typical pair's information. It is below one in a table that draws have completed.
  double observed_share = 1.0;
};

struct EvidenceSettings {
  int most_steps = 500;
  /// See Effort. Near zero, each regression has its whole list as candidates.
  double faintest_candidate = 0.15;
  /// If false, the list has only the pairs that a survey finds worth it.
  bool lists_all = true;
};

/// Expectation propagation for each pair's partial correlation, under a spike-and-slab prior that
/// is learnt from all pairs. With factored correlations, the threads call BLAS side by side.
Evidence weigh_evidence(const Correlations& sample, const Premises& premises,
                        const EvidenceSettings& settings, const Context& context);

}  // namespace gslope

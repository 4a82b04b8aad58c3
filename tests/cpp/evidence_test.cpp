#include "gslope/evidence/evidence.hpp"
#include "support.hpp"

namespace gslope {
namespace {

Matrix probabilities_of(const Evidence& evidence, Index p) {
  Matrix probability = Matrix::Zero(p, p);
  for (Index k = 0; k < length(evidence.rows); ++k) {
    probability(evidence.rows[k], evidence.cols[k]) = evidence.probability[k];
  }
  return probability;
}

void test_chain(Index n, Index p, bool is_factored, bool lists_all) {
  const Matrix columns = chain_columns(n, p), whole = correlation_of(columns);
  const Correlations sample{is_factored ? columns : whole, is_factored};
  const LinearAlgebra algebra;
  Premises premises{static_cast<double>(n)};
  premises.variances = [](Index, Eigen::Ref<Eigen::MatrixXf> out) { out.setConstant(1.05F); };
  EvidenceSettings settings;
  settings.lists_all = lists_all;
  const Evidence alone = weigh_evidence(sample, premises, settings, {algebra, 1});
  const Matrix probability = probabilities_of(alone, p);
  require(alone.settled && probability.diagonal(1).minCoeff() > 0.99, "a chain is found");
  require(probability.sum() < 1.1 * static_cast<double>(p), "little else is");
  const auto unlisted = static_cast<Index>(alone.unlisted.counts.sum());
  require(length(alone.rows) + unlisted == triangle_size(p - 1), "each pair is counted once");
  require((unlisted == 0) == lists_all, "a survey leaves pairs out");
  require(weigh_evidence(sample, premises, settings, {algebra, 3}).probability == alone.probability,
          "threads do not change the evidence");
}

}  // namespace

void test_evidence() {
  test_chain(400, 70, false, true);
  test_chain(400, 70, false, false);
  test_chain(260, 270, true, false);  // more than a tile wide
}

}  // namespace gslope

#include "gslope/evidence/evidence.hpp"
#include "support.hpp"

namespace gslope {
namespace {

void test_chain() {
  constexpr Index n = 400, p = 70;
  const Matrix sample = correlation_of(chain_columns(n, p));
  const LinearAlgebra algebra;
  const Evidence alone = weigh_evidence(sample, {n}, {}, {algebra, 1});
  require(alone.settled && alone.probability.diagonal(1).minCoeff() > 0.99, "a chain is found");
  require(alone.probability.sum() < 2.2 * p, "little else is");
  require(weigh_evidence(sample, {n}, {}, {algebra, 3}).probability == alone.probability,
          "threads do not change the evidence");
}

}  // namespace

void test_evidence() { test_chain(); }

}  // namespace gslope

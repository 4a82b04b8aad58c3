#include "gslope/draws/chains.hpp"

#include <algorithm>

namespace gslope {
namespace {

constexpr int comparisons = 8;  // in a round; their noise also averages out over the rows

/// How much of each cell is unknown, which is how far two independent draws of it lie apart.
class Doubt {
 public:
  Doubt(Index n, Index p)
      : of_values_(Eigen::ArrayXXf::Zero(n, p)), of_residuals_(Eigen::ArrayXXf::Zero(n, p)) {}

  void compare(const Chain& one, const Chain& other, Team& team) {
    ++count_;
    team.run(of_values_.cols(), [&](Index col, int) {
      const Eigen::ArrayX2f apart = one.scores(col, one) - other.scores(col, one);
      of_values_.col(col) += apart.col(0).square();
      of_residuals_.col(col) += apart.col(1).square();
    });
  }

  /// A pair's score is the product of one column with the other's residual, so what is known of it
  /// is about the product of what is known of those. This uses up the comparisons.
  Matrix information(const LinearAlgebra& algebra) {
    for (Eigen::ArrayXXf* sums : {&of_values_, &of_residuals_}) *sums = 1.0F - *sums / (2 * count_);
    Eigen::MatrixXf products(of_values_.cols(), of_values_.cols());
    algebra.multiply_single(of_values_.matrix(), of_residuals_.matrix(), products);
    return (products + products.transpose()).cast<double>() / (2 * of_values_.rows());
  }

 private:
  Eigen::ArrayXXf of_values_, of_residuals_;
  int count_ = 0;
};

}  // namespace

Chains::Chains(const Observed& observed, const Premises& premises, double faintest_candidate,
               const std::array<std::uint64_t, 2>& seeds)
    : n_(observed.cells.rows()),
      p_(observed.cells.cols()),
      chains_{Chain(observed, premises, faintest_candidate, seeds[0]),
              Chain(observed, premises, faintest_candidate, seeds[1])} {}

void Chains::restart_evidence(double observed_share) {
  for (Chain& chain : chains_) chain.restart_evidence(observed_share);
}

Round Chains::draw(int draws, const Context& context) {
  // Each member of the pair leads a team of its own, with half of the threads.
  Team pair(std::min(context.threads, 2), context.interrupt);
  const std::array<Context, 2> contexts{Context{context.algebra, 1, [&pair] { pair.heed(0); }},
                                        Context{context.algebra, 1, [&pair] { pair.heed(1); }}};
  const int threads = Propagation::useful_threads(p_, context.threads);
  std::array<Team, 2> teams{Team((threads + 1) / 2, contexts[0].interrupt),
                            Team(threads / 2, contexts[1].interrupt)};
  std::vector<Tally> tallies(2, Tally(p_));
  Doubt doubt(n_, p_);
  const int interval = std::max(draws / comparisons, 1);
  for (int left = draws - 1; left >= 0; --left) {
    pair.run(2, [&](Index chain, int member) {
      chains_[chain].draw(tallies[chain], contexts[member], teams[member]);
    });
    if (left % interval == 0) doubt.compare(chains_[0], chains_[1], pair);
    context.progress(left);
  }
  return {std::move(tallies), doubt.information(context.algebra)};
}

}  // namespace gslope

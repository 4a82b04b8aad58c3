#include "gslope/permutations/jackknife.hpp"

#include "gslope/permutations/partials.hpp"

namespace gslope {

Jackknifed jackknife(const GroupedRows& rows, const std::vector<Variables>& neighbours,
                     const Interrupt& interrupt) {
  check_neighbours(neighbours, rows.variables());
  Partials partials(neighbours);
  partials.estimate_from(rows.total(0));
  const Eigen::ArrayXd estimate = partials.estimate(), information = partials.information();
  Eigen::ArrayXd sums = Eigen::ArrayXd::Zero(estimate.size()), squares = sums;
  Matrix tile, own;
  for (const std::int32_t group : rows.groups_by_size()) {
    interrupt();
    rows.products(0, rows.observed(), group, tile, own);
    partials.estimate_from(rows.total(0) - own);
    sums += partials.estimate() - estimate;
    squares += (partials.estimate() - estimate).square();
  }
  const auto count = static_cast<double>(length(rows.groups_by_size()));
  return {estimate, (squares - sums.square() / count) * (1.0 - 1.0 / count), information};
}

}  // namespace gslope

#include <cmath>

#include "gslope/penalty/leading_magnitudes.hpp"
#include "gslope/penalty/sorted_l1.hpp"
#include "support.hpp"

namespace gslope {
namespace {

void test_prox() {
  const Penalty small = Penalty::from_values(Eigen::Vector4d(4, 3, 2, 1));
  require(prox_sorted_l1(Eigen::Vector4d(8, 6, 4, 2), small) == Eigen::Vector4d(4, 3, 2, 1),
          "prox");
  const Vector values = 2.0 * normal_matrix(50000, 1);
  const Penalty large = Penalty::from_series(Eigen::Vector2d(2.0, -1.0), values.size(), false);
  const Vector rest = values - prox_sorted_l1(values, large);
  require(std::abs(dual_sorted_l1_norm(rest, large) - 1.0) < 1e-10, "v - prox(v) is on the ball");
}

void test_tied_offers() {
  const Vector values = Vector::Constant(100, 2.0);
  const Penalty penalty = Penalty::from_values(Vector::Ones(values.size()));
  LeadingMagnitudes leading(penalty);
  Team team;
  leading.clear();
  leading.offer(values.data(), values.size(), 0, 0, 5);
  leading.rank(team);
  std::vector<std::uint64_t> tags;
  for (const Magnitude& item : leading.items()) tags.push_back(item.tag);
  require(tags == std::vector<std::uint64_t>{0, 1, 2, 3, 4}, "of tied offers the first are taken");
}

}  // namespace

void test_penalty() {
  test_prox();
  test_tied_offers();
}

}  // namespace gslope

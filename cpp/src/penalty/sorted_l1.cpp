#include "gslope/penalty/sorted_l1.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "gslope/penalty/leading_magnitudes.hpp"

namespace gslope {
namespace {

void require_terms_for(const ConstVectorRef& values, const Penalty& penalty) {
  if (values.size() > penalty.size()) throw std::invalid_argument("the penalty is too short");
}

std::vector<Magnitude> sorted_nonzeros(const ConstVectorRef& values) {
  std::vector<Magnitude> items, scratch;
  items.reserve(values.size());
  for (const double value : values) {
    if (value != 0.0) items.push_back({std::abs(value), 0});
  }
  Team alone;
  sort_decreasing(items, scratch, alone);
  return items;
}

}  // namespace

double sorted_l1_norm(ConstVectorRef values, const Penalty& penalty) {
  require_terms_for(values, penalty);
  if (penalty.is_constant()) return penalty.first() * values.lpNorm<1>();
  const std::vector<Magnitude> items = sorted_nonzeros(values);
  const double* terms = penalty.head(length(items));
  double norm = 0.0;
  for (Index k = length(items) - 1; k >= 0; --k) norm += terms[k] * items[k].value;
  return norm;
}

double dual_sorted_l1_norm(ConstVectorRef values, const Penalty& penalty) {
  require_terms_for(values, penalty);
  const std::vector<Magnitude> items = sorted_nonzeros(values);
  const double* terms = penalty.head(length(items));
  double norm = 0.0, used = 0.0, allowed = 0.0;
  for (Index k = 0; k < length(items); ++k) {
    used += items[k].value;
    allowed += terms[k];
    norm = std::max(norm, allowed > 0.0 ? used / allowed : infinity);
  }
  return norm;
}

Vector prox_sorted_l1(ConstVectorRef values, const Penalty& penalty) {
  require_terms_for(values, penalty);
  LeadingMagnitudes leading(penalty);
  Team alone;
  leading.clear();
  leading.offer(values.data(), values.size(), 0);
  leading.rank(alone);
  const std::vector<double>& pooled = leading.pooled();
  Vector result = Vector::Zero(values.size());
  for (Index k = 0; k < length(pooled); ++k) {
    const auto place = static_cast<Index>(leading.items()[k].tag & ~LeadingMagnitudes::negative);
    if (pooled[k] > 0.0) result[place] = std::copysign(pooled[k], values[place]);
  }
  return result;
}

}  // namespace gslope

#include "gslope/penalty/penalty.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace gslope {

Penalty Penalty::constant(double value, Index size) {
  if (!(value >= 0.0) || size < 0) throw std::invalid_argument("the penalty is negative");
  Penalty penalty;
  penalty.size_ = size;
  penalty.first_ = penalty.last_ = size > 0 ? value : 0.0;
  return penalty;
}

Penalty Penalty::from_values(ConstVectorRef values) {
  if (values.size() == 0) return {};
  Penalty penalty = constant(values[values.size() - 1], values.size());
  penalty.known_.assign(values.begin(), values.end());
  if (!std::is_sorted(penalty.known_.rbegin(), penalty.known_.rend())) {
    throw std::invalid_argument("the penalty rises");
  }
  penalty.first_ = values[0];
  return penalty;
}

Penalty Penalty::from_series(ConstVectorRef coefficients, Index size, bool reversed) {
  if (coefficients.size() == 0 || size < 2) throw std::invalid_argument("the series is empty");
  Penalty penalty;
  penalty.size_ = size;
  penalty.coefficients_ = coefficients;
  penalty.reversed_ = reversed;
  penalty.first_ = penalty.at(0);
  penalty.last_ = std::min(penalty.first_, penalty.at(size - 1));
  return penalty;
}

double Penalty::at(Index rank) const {
  rank = std::max<Index>(0, std::min(rank, size_ - 1));
  if (rank < length(known_)) return known_[rank];
  double term = 0.0;
  evaluate(rank, 1, &term);
  return term;
}

const double* Penalty::head(Index count) const {
  if (count > size_) throw std::invalid_argument("the penalty has too few terms");
  const Index known = length(known_);
  if (count > known) {
    known_.resize(count);
    evaluate(known, count - known, known_.data() + known);
  }
  return known_.data();
}

void Penalty::evaluate(Index begin, Index count, double* out) const {
  if (coefficients_.size() == 0) {
    std::fill_n(out, count, first_);
    return;
  }
  // Clenshaw's recurrence, on many ranks at once to hide its latency.
  constexpr Index batch = 16;  // terms whose recurrences run side by side
  using Batch = Eigen::Array<double, batch, 1>;
  const double stretch = 2.0 / std::log(static_cast<double>(size_));
  for (Index done = 0; done < count; done += batch) {
    const Index width = std::min(batch, count - done);
    Batch x = Batch::Zero(), newer = Batch::Zero(), older = Batch::Zero();
    for (Index k = 0; k < width; ++k) {
      const Index rank = begin + done + k;
      x[k] = stretch * std::log(static_cast<double>(reversed_ ? size_ - rank : rank + 1)) - 1.0;
    }
    const Batch twice = 2.0 * x;
    for (Index degree = coefficients_.size() - 1; degree > 0; --degree) {
      const Batch next = twice * newer + (coefficients_[degree] - older);
      older = newer;
      newer = next;
    }
    const Batch terms = (x * newer + (coefficients_[0] - older)).max(0.0);
    std::copy_n(terms.data(), width, out + done);
  }
}

}  // namespace gslope

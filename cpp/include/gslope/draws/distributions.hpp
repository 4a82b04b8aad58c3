#pragma once

#include <cmath>
#include <utility>

#include "gslope/draws/random.hpp"

// The standard leaves the algorithms of its distributions open, so a seed would give other draws
// with each library. These give the same everywhere, up to rounding.

namespace gslope {

/// Strictly between zero and one.
inline double uniform(Random& random) {
  return (static_cast<double>(random() >> 12U) + 0.5) * 0x1p-52;
}

/// The standard normal, by Marsaglia's polar method, which draws two at a time.
class Normal {
 public:
  double operator()(Random& random) {
    if (std::exchange(has_spare_, false)) return spare_;
    while (true) {
      const double x = 2.0 * uniform(random) - 1.0;  // never zero
      const double y = 2.0 * uniform(random) - 1.0;
      const double square = x * x + y * y;
      if (square >= 1.0) continue;
      const double stretch = std::sqrt(-2.0 * std::log(square) / square);
      spare_ = x * stretch;
      has_spare_ = true;
      return y * stretch;
    }
  }

 private:
  double spare_ = 0.0;
  bool has_spare_ = false;
};

/// Twice a gamma variable, by the method of Marsaglia and Tsang.
class ChiSquared {
 public:
  explicit ChiSquared(double freedom)
      : shape_(freedom / 2.0),
        centre_((shape_ < 1.0 ? shape_ + 1.0 : shape_) - 1.0 / 3.0),
        slope_(1.0 / std::sqrt(9.0 * centre_)) {}

  double operator()(Random& random) {
    const double draw = 2.0 * centre_ * accepted_cube(random);
    // The method needs a shape of at least one, so a smaller one was raised.
    return shape_ < 1.0 ? draw * std::pow(uniform(random), 1.0 / shape_) : draw;
  }

 private:
  double accepted_cube(Random& random) {
    while (true) {
      const double z = normal_(random), root = 1.0 + slope_ * z;
      if (root <= 0.0) continue;
      const double cube = root * root * root, square = z * z, height = uniform(random);
      if (height <= 1.0 - 0.0331 * square * square) return cube;  // which spares most logarithms
      if (std::log(height) <= square / 2.0 + centre_ * (1.0 - cube + std::log(cube))) return cube;
    }
  }

  double shape_, centre_, slope_;
  Normal normal_;
};

}  // namespace gslope

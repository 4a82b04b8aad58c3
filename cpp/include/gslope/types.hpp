#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <functional>
#include <limits>
#include <vector>

namespace gslope {

using Index = Eigen::Index;
using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using MatrixRef = Eigen::Ref<Matrix>;
using ConstMatrixRef = Eigen::Ref<const Matrix>;
using ConstVectorRef = Eigen::Ref<const Vector>;

inline constexpr double infinity = std::numeric_limits<double>::infinity();

/// A value above the diagonal: row < col.
struct PairValue {
  std::int32_t row;
  std::int32_t col;
  double value;
};

/// A symmetric matrix as its diagonal and its non-zero pairs, in any order.
struct SparseSymmetric {
  Vector diagonal;
  std::vector<PairValue> pairs;
};

/// Called often during long work. It ends the work by throwing.
using Interrupt = std::function<void()>;

/// The size of a std::vector as Eigen's signed index.
template <typename T>
Index length(const std::vector<T>& items) {
  return static_cast<Index>(items.size());
}

}  // namespace gslope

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
template <typename Scalar>
using MatrixOf = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;
template <typename Scalar>
using VectorOf = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;
using MatrixRef = Eigen::Ref<Matrix>;
using ConstMatrixRef = Eigen::Ref<const Matrix>;
using ConstVectorRef = Eigen::Ref<const Vector>;

using Variables = std::vector<std::int32_t>;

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

/// The entries of a triangle with its diagonal. If its columns are laid end to end, this is also
/// where the column of that number starts.
inline Index triangle_size(Index side) { return side * (side + 1) / 2; }

/// Resizes scratch space whose contents are not needed. It gives back what is far too much, since
/// a solver's first lists can be many times longer than its later ones.
template <typename T>
void resize_leanly(std::vector<T>& items, Index size) {
  constexpr Index harmless_excess = 65536;  // items, too few to be worth a new allocation
  const auto room = static_cast<Index>(items.capacity());
  if (room < size || room > 2 * size + harmless_excess) {
    items = std::vector<T>();
    items.reserve(size + size / 8);  // so that a list that creeps up is not moved each time
  }
  items.resize(size);
}

}  // namespace gslope

#include "gslope/storage/shuffled_matrix.hpp"

#include <numeric>

#include "gslope/algebra/shuffle.hpp"

namespace gslope {

template <typename Scalar>
ShuffledMatrix<Scalar>::ShuffledMatrix(Index size, Team& team, const StorageKernels<Scalar>& loops)
    : team_(team), loops_(loops), order_(size), places_(size), placed_(size, size) {
  std::iota(order_.begin(), order_.end(), 0);
  std::uint64_t random = 1;
  gslope::shuffle(order_.data(), size, random);
  for (std::int32_t place = 0; place < size; ++place) places_[order_[place]] = place;
}

template <typename Scalar>
void ShuffledMatrix<Scalar>::mirror() {
  constexpr Index width = 4 * LinedMatrix<Scalar>::per_line;
  team_.share(size(), width, [&](Index begin, Index end, int) {
    loops_.mirror(placed_.col(0), placed_.stride(), size(), begin, end);
  });
}

template class ShuffledMatrix<float>;
template class ShuffledMatrix<double>;

}  // namespace gslope

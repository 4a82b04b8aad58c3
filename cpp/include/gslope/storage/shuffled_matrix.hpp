#pragma once

#include <type_traits>
#include <utility>

#include "gslope/algebra/kernels.hpp"
#include "gslope/algebra/lined_matrix.hpp"
#include "gslope/algebra/team.hpp"

namespace gslope {

/// A symmetric matrix whose variables are stored in a fixed shuffled order. Similar variables then
/// lie apart however the table was sorted, and a run of places is a random sample of them.
template <typename Scalar>
class ShuffledMatrix {
 public:
  ShuffledMatrix(Index size, Team& team, const StorageKernels<Scalar>& loops);

  [[nodiscard]] Index size() const { return length(order_); }
  /// The variable at each place.
  [[nodiscard]] const Variables& order() const { return order_; }
  [[nodiscard]] const Variables& places() const { return places_; }
  [[nodiscard]] std::int32_t place(Index variable) const { return places_[variable]; }

  /// Indexed by places.
  [[nodiscard]] LinedMatrix<Scalar>& placed() { return placed_; }
  [[nodiscard]] const LinedMatrix<Scalar>& placed() const { return placed_; }

  [[nodiscard]] const Scalar* col(Index variable) const { return placed_.col(places_[variable]); }
  [[nodiscard]] Scalar operator()(Index row, Index col) const { return this->col(col)[place(row)]; }

  /// A pair at its places above the diagonal.
  [[nodiscard]] PairValue placed(const PairValue& pair) const {
    const auto [row, col] = std::minmax(places_[pair.row], places_[pair.col]);
    return {row, col, pair.value};
  }
  [[nodiscard]] std::vector<PairValue> placed(std::vector<PairValue> pairs) const {
    for (PairValue& pair : pairs) pair = placed(pair);
    return pairs;
  }

  /// Reads the first `count` variables from a column that is in order of place.
  template <typename Out>
  void unshuffle(const Scalar* column, Index count, Out* out) const {
    loops_.prefetch(column, size());
    if constexpr (std::is_same_v<Out, Scalar>) {
      loops_.pick(column, places_.data(), count, out);
    } else {
      for (Index variable = 0; variable < count; ++variable)
        out[variable] = column[place(variable)];
    }
  }

  /// Puts a column that is in the variables' own order in order of place.
  void shuffle(const double* column, Vector& out) const {
    best_kernels().prefetch(column, size());
    best_kernels().pick(column, order_.data(), size(), out.data());
  }

  /// Copies what is placed above the diagonal to below it.
  void mirror();

 private:
  Team& team_;
  const StorageKernels<Scalar>& loops_;
  Variables order_, places_;
  LinedMatrix<Scalar> placed_;
};

}  // namespace gslope

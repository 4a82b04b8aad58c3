#include "gslope/storage/panel_grams.hpp"

#include <numeric>

#include "gslope/algebra/sparse_product.hpp"

namespace gslope {

template <typename Scalar>
void PanelGrams<Scalar>::fetch(const Variables& columns, const Regressions& regressions) {
  places_.clear();
  Index entries = 0;
  for (const std::int32_t col : columns) {
    starts_[col] = {length(places_), entries};
    const Variables& variables = regressions[col].variables;
    for (const std::int32_t variable : variables) places_.push_back(matrix_.place(variable));
    entries += triangle_size(length(variables));
  }
  // Triangles that outgrow W's own would take much memory, and use most of each line anyway.
  const Index p = matrix_.size();
  has_triangles_ =
      SparseProduct<Scalar>::shares_fetches(length(places_), p) && entries <= triangle_size(p);
  if (!has_triangles_) return;
  if (triangles_.size() < entries) {
    triangles_.resize(entries + entries / 2);
    prefer_huge_pages(triangles_);
  }
  fetch_by_source(columns, regressions);
}

template <typename Scalar>
void PanelGrams<Scalar>::fetch_by_source(const Variables& columns, const Regressions& regressions) {
  const Index p = matrix_.size();
  first_uses_.assign(p + 2, 0);
  for (const std::int32_t place : places_) ++first_uses_[place + 2];
  std::partial_sum(first_uses_.begin(), first_uses_.end(), first_uses_.begin());
  uses_.resize(places_.size());
  for (const std::int32_t col : columns) {
    for (std::int32_t a = 0; a < length(regressions[col].variables); ++a) {
      uses_[first_uses_[places_[starts_[col].places + a] + 1]++] = {col, a};
    }
  }
  constexpr Index sources_per_task = 64;  // their entries in one triangle then share few lines
  team_.share(p, sources_per_task, [&](Index begin, Index end, int) {
    // The last sources have the most work, so they go first.
    for (Index place = p - end; place < p - begin; ++place) {
      const Scalar* source = matrix_.placed().col(place);
      constexpr Index uses_to_stream = 3;  // fewer leave most of its lines unread
      if (first_uses_[place + 1] - first_uses_[place] >= uses_to_stream)
        loops_.prefetch(source, place);
      for (Index k = first_uses_[place]; k < first_uses_[place + 1]; ++k) {
        const auto [col, position] = uses_[k];
        loops_.pick(source, places_.data() + starts_[col].places, position + 1,
                    triangles_.data() + starts_[col].triangle + triangle_size(position));
      }
    }
  });
}

template <typename Scalar>
void PanelGrams<Scalar>::read(Index col, typename ActiveLasso<Scalar>::Gram gram) const {
  const std::int32_t* places = places_.data() + starts_[col].places;
  for (Index a = 0; a < gram.cols(); ++a) {
    if (has_triangles_) {
      gram.col(a).head(a + 1) = triangles_.segment(starts_[col].triangle + triangle_size(a), a + 1);
    } else {
      loops_.pick(matrix_.placed().col(places[a]), places, a + 1, gram.col(a).data());
    }
  }
  loops_.mirror(gram.data(), gram.outerStride(), gram.cols(), 0, gram.cols());
}

template class PanelGrams<float>;
template class PanelGrams<double>;

}  // namespace gslope

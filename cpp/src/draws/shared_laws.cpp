#include "gslope/draws/shared_laws.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

namespace gslope {

SharedLaws::SharedLaws(const PairRole* roles, Index p, Vector rows_of_groups)
    : roles_(roles), rows_(std::move(rows_of_groups)), deviations_(Matrix::Ones(p, rows_.size())) {}

std::vector<std::vector<Conditional>> SharedLaws::fit(const Graph& graph,
                                                      const std::vector<Matrix>& correlations,
                                                      const Vector& imagined_rows, Team& team) {
  const Index p = deviations_.rows();
  std::vector<std::vector<Conditional>> laws(rows_.size(), std::vector<Conditional>(p));
  Matrix fresh(p, rows_.size());
  team.run(p, [&](Index node, int) {
    const Variables& near = graph[node];
    const Matrix slopes = regress(node, near, correlations, imagined_rows);
    const double freedom = std::max(1.0 - static_cast<double>(length(near)) / rows_.sum(), 0.5);
    for (Index group = 0; group < rows_.size(); ++group) {
      const Matrix& own = correlations[group];
      const Vector slope = slopes.col(group), with_node = own.col(node)(near);
      const Matrix among = own(near, near);
      const double left = 1.0 - slope.dot(2.0 * with_node - among * slope);
      fresh(node, group) =
          std::sqrt(std::max(left, 0.0) / freedom + imagined_rows[node] / rows_.sum());
      laws[group][node] = {near, slope.cast<float>(), 0.0F, static_cast<float>(fresh(node, group))};
    }
  });
  deviations_ = fresh;
  return laws;
}

Matrix SharedLaws::regress(Index node, const Variables& near,
                           const std::vector<Matrix>& correlations,
                           const Vector& imagined_rows) const {
  const Index count = length(near), groups = rows_.size();
  Eigen::ArrayXXi unknowns(count, groups);  // which one each slope is
  int size = 0;
  for (Index k = 0; k < count; ++k) {
    const bool is_own = roles_[node * deviations_.rows() + near[k]] == PairRole::unpenalized;
    for (Index group = 0; group < groups; ++group) {
      unknowns(k, group) = is_own || group == 0 ? size++ : size - 1;
    }
  }
  Matrix gram = Matrix::Zero(size, size), units(count, groups);
  Vector target = Vector::Zero(size);
  for (Index group = 0; group < groups; ++group) {
    const Matrix& own = correlations[group];
    units.col(group) = deviations_(node, group) / deviations_.col(group)(near).array();
    const double weight = rows_[group] / (deviations_(node, group) * deviations_(node, group));
    for (Index k = 0; k < count; ++k) {
      const double scale = weight * units(k, group);
      target[unknowns(k, group)] += scale * own(near[k], node);
      for (Index j = 0; j < count; ++j) {
        const double imagined = j == k ? imagined_rows[near[k]] / rows_.sum() : 0.0;
        gram(unknowns(j, group), unknowns(k, group)) +=
            scale * units(j, group) * (own(near[j], near[k]) + imagined);
      }
    }
  }
  const Vector solved = gram.llt().solve(target);
  return units.cwiseProduct(unknowns.unaryExpr([&](int place) { return solved[place]; }).matrix());
}

}  // namespace gslope

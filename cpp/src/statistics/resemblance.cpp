#include "gslope/statistics/resemblance.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace gslope {
namespace {

// So many cells cost far less than any fit of a table that has more. The runs are of consecutive
// rows, so that they fall in step with no period of the table's.
constexpr Index most_columns = 100, most_runs = 20, run_length = 25;

// Cells are clipped to the range of so many others, less the most extreme at either end.
constexpr Index probes = 24;

/// Zero where a cell is missing.
void standardise_robustly(Eigen::Ref<Eigen::ArrayXd> cells) {
  std::array<double, 2> least{infinity, infinity}, most{-infinity, -infinity};
  for (Index k = 0, count = std::min(probes, cells.size()); k < count; ++k) {
    const double cell = cells[k * cells.size() / count];
    if (std::isnan(cell)) continue;
    least = {std::min(least[0], cell), std::clamp(cell, least[0], least[1])};
    most = {std::max(most[0], cell), std::clamp(cell, most[1], most[0])};
  }
  if (!(least[1] < most[1])) {  // its rare values are all that the column has to show
    least[1] = cells.isNaN().select(infinity, cells).minCoeff();
    most[1] = cells.isNaN().select(-infinity, cells).maxCoeff();
  }
  const double low = least[1], span = most[1] - low;
  if (!(span > 0.0)) {
    cells.setZero();
    return;
  }
  double count = 0.0, total = 0.0;
  for (double& cell : cells) {
    if (std::isnan(cell)) continue;
    cell = std::clamp(cell - low, 0.0, span) / span;
    count += 1.0;
    total += cell;
  }
  cells = cells.isNaN().select(0.0, cells - total / count);
  cells /= std::sqrt(cells.square().mean());
}

}  // namespace

// Independent rows give products that are uncorrelated, so their own squares give the error of
// their sum, however the columns are related and however the rows' sizes cluster.
double neighbour_resemblance(const StridedMatrix& values) {
  const Index n = values.rows(), p = values.cols(), columns = std::min(p, most_columns);
  const bool is_whole = n <= most_runs * run_length;
  const Index runs = is_whole ? 1 : most_runs, each = is_whole ? n : run_length, rows = runs * each;
  Eigen::ArrayXd cells(rows), products = Eigen::ArrayXd::Zero(rows - 1);
  for (Index k = 0; k < columns; ++k) {
    for (Index run = 0; run < runs; ++run) {
      cells.segment(run * each, each) = values.col(k * p / columns).segment(run * n / runs, each);
    }
    standardise_robustly(cells);
    // Centring alone makes the rows differ by this much.
    const double bias = cells.square().mean() / static_cast<double>(rows - 1);
    products += cells.head(rows - 1) * cells.tail(rows - 1) + bias;
  }
  for (Index run = 1; run < runs; ++run) products[run * each - 1] = 0.0;
  const double error = products.matrix().norm();
  return error > 0.0 ? products.sum() / error : 0.0;
}

}  // namespace gslope

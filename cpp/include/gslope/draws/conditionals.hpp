#pragma once

#include "gslope/algebra/linear_algebra.hpp"
#include "gslope/draws/random.hpp"
#include "gslope/statistics/moments.hpp"

namespace gslope {

/// Each node's neighbours.
using Graph = std::vector<Variables>;

/// The normal law of one column, given the rest of its row.
struct Conditional {
  Variables neighbours;
  Eigen::VectorXf slopes;
  float intercept = 0.0F, deviation = 1.0F;
  /// Of the column, whatever the rest of its row.
  float mean = 0.0F, spread = 1.0F;
};

/// A draw from the posterior of normal rows' mean and covariance, with no graph.
struct NormalLaw {
  /// Given the correlations and the moments of n rows, and for each column so many imagined rows
  /// in which it is independent of the others.
  NormalLaw(const Matrix& sample, const Moments& seen, double n, const Vector& imagined_rows,
            const LinearAlgebra& algebra, Random& random);

  Matrix correlation;
  Moments moments;
};

/// Of the law that agrees with this one on the graph's edges, and has no others. Correlations are
/// found to within about `tolerance`.
std::vector<Conditional> conditionals_on(const Graph& graph, const NormalLaw& law, double tolerance,
                                         const Interrupt& interrupt);

}  // namespace gslope

#pragma once

#include "gslope/problem/problem.hpp"

namespace gslope::benchmarks {

/// The LAPACK and BLAS that this program is linked with.
const LinearAlgebra& lapack();

Vector normal_vector(Index size);

/// The correlations of 500 rows in which each variable loads on a market and on one of ten
/// sectors. Like stock returns, it gives a dense graph with many ties.
Matrix sector_correlation(Index p);

/// Falls from 0.21 to 0.09 with the log of the rank, much as the BH sequence does for 500 rows.
Penalty falling_penalty(Index size);

}  // namespace gslope::benchmarks

#pragma once

#include <string>

#include "gslope/types.hpp"

namespace gslope {

// The subjects. Each has a file of its own, and throws at its first failed check.
void test_algebra();
void test_penalty();
void test_statistics();
void test_certificate();
void test_solvers();
void test_evidence();
void test_distributions();
void test_draws();
void test_permutations();

void require(bool holds, const std::string& what);

/// The same for the same shape.
Matrix normal_matrix(Index rows, Index cols);

/// Of n rows with two common factors, which give a dense graph. It checks the moments on the way.
Matrix correlation_of_factor_data(Index n, Index p);

/// Columns of unit length, each of which depends on the one before.
Matrix chain_columns(Index n, Index p, double share = 0.5);

/// Of columns of unit length.
Matrix correlation_of(const Matrix& columns);

Matrix inverse_of(const Matrix& matrix);

}  // namespace gslope

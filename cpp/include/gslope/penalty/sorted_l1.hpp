#pragma once

#include "gslope/penalty/penalty.hpp"

namespace gslope {

/// sum_k lambda_k |v|_(k). A vector shorter than the penalty counts as padded with zeros.
double sorted_l1_norm(ConstVectorRef values, const Penalty& penalty);

/// max_k (|v|_(1) + ... + |v|_(k)) / (lambda_1 + ... + lambda_k).
double dual_sorted_l1_norm(ConstVectorRef values, const Penalty& penalty);

/// argmin_x |x - v|^2 / 2 + sorted_l1_norm(x).
Vector prox_sorted_l1(ConstVectorRef values, const Penalty& penalty);

}  // namespace gslope

// Drives the core with no Python and no LAPACK, so that the sanitizers see all of it.

#include <exception>
#include <iostream>

#include "support.hpp"

int main() try {
  gslope::test_algebra();
  gslope::test_penalty();
  gslope::test_statistics();
  gslope::test_certificate();
  gslope::test_solvers();
  gslope::test_evidence();
  gslope::test_distributions();
  gslope::test_draws();
  gslope::test_permutations();
  std::cout << "core tests passed\n";
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}

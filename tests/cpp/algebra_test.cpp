#include <cmath>
#include <stdexcept>

#include "gslope/algebra/eigen_update.hpp"
#include "gslope/algebra/team.hpp"
#include "support.hpp"

namespace gslope {
namespace {

/// Eigen's routines, which refuse any symmetric work above a small tile.
class SmallTiles final : public LinearAlgebra {
 public:
  SmallTiles() : LinearAlgebra(tile) {}

 private:
  static constexpr Index tile = 7;

  [[nodiscard]] bool cholesky_tile(MatrixRef matrix) const override {
    require(matrix.rows() <= tile, "factorisations are tiled");
    return LinearAlgebra::cholesky_tile(matrix);
  }
  void update_tile(Form form, ConstMatrixRef factor, double scale, double keep,
                   MatrixRef out) const override {
    require(out.rows() <= tile, "products and inverses are tiled");
    LinearAlgebra::update_tile(form, factor, scale, keep, out);
  }
};

void test_tiles() {
  const SmallTiles algebra;
  const Matrix rows = normal_matrix(60, 37), product = rows.transpose() * rows;
  Matrix found(37, 37);
  algebra.outer_product(rows.transpose(), found);
  algebra.cross_product(rows, found, true);
  require(algebra.invert(found), "a tiled factorisation");
  require(found.isApprox(inverse_of(2.0 * product), 1e-10), "a tiled inverse");
  found = product;
  found(36, 36) = 0.0;
  require(!algebra.cholesky(found), "an indefinite last tile");
}

void test_lifted_eigenvalue() {
  require(std::abs(lifted_eigenvalue(-1e12, 2.0) * 2e12 - 1.0) < 1e-12, "no cancellation");
}

void test_team() {
  Team team(3);
  bool thrown = false;
  try {
    team.run(100, [](Index number, int) { require(number != 50, "this is meant to"); });
  } catch (const std::runtime_error&) {
    thrown = true;
  }
  require(thrown, "a task's exception reaches the caller");
}

}  // namespace

void test_algebra() {
  test_tiles();
  test_lifted_eigenvalue();
  test_team();
}

}  // namespace gslope

#include <optional>

#include "gslope/solvers/solve.hpp"
#include "gslope/solvers/solve_wide.hpp"
#include "module.hpp"

namespace gslope::bindings {
namespace {

using FactorArray = py::array_t<double, py::array::c_style>;

Result solve_dense(const ConstMatrixRef& sample, const Penalty& penalty,
                   const std::optional<RoleArray>& roles, const std::optional<Vector>& units,
                   const std::optional<FactorArray>& factors, MatrixRef dual,
                   const std::optional<Triplets>& warm_start, const Settings& settings, int threads,
                   const py::object& progress) {
  if (roles && roles->size() != sample.size()) throw std::invalid_argument("roles must be p x p");
  if (units && units->size() != sample.rows()) throw std::invalid_argument("units must number p");
  if (factors && factors->size() != sample.size()) {
    throw std::invalid_argument("factors must be p x p");
  }
  const Problem problem{sample.rows(), penalty,
                        roles ? reinterpret_cast<const PairRole*>(roles->data()) : nullptr,
                        units ? units->data() : nullptr, factors ? factors->data() : nullptr};
  const Context context{algebra(), threads, signal_watch(), reporter(progress)};
  const ReleasedGil released;
  const SparseSymmetric start = warm_start ? from_triplets(*warm_start) : SparseSymmetric{};
  return solve(sample, problem, settings, context, dual, warm_start ? &start : nullptr);
}

std::pair<Result, Triplets> solve_sparse(const ConstMatrixRef& sample, bool is_factored,
                                         const Penalty& penalty, const Triplets& listed,
                                         Index most_entries, bool has_fallback,
                                         const Settings& settings, int threads,
                                         const py::object& progress) {
  const Context context{algebra(), threads, signal_watch(), reporter(progress)};
  const ReleasedGil released;
  SparseSymmetric known = from_triplets(listed);
  if (known.diagonal.size() != sample.cols())
    throw std::invalid_argument("the list has another size");
  Result result = solve_wide({sample, is_factored}, penalty, settings, context, most_entries,
                             known.pairs, has_fallback);
  return {std::move(result), to_triplets(known)};
}

Result solve_graph(const Triplets& sample, const Penalty& penalty, Index most_entries,
                   const Settings& settings, int threads, const py::object& progress) {
  const Context context{algebra(), threads, signal_watch(), reporter(progress)};
  const ReleasedGil released;
  return solve_on_graph(from_triplets(sample), penalty, settings, context, most_entries);
}

}  // namespace

void bind_solvers(py::module_& module) {
  py::enum_<Solver>(module, "Solver")
      .value("auto", Solver::automatic)
      .value("admm", Solver::admm)
      .value("cd", Solver::coordinate);
  py::enum_<Status>(module, "Status")
      .value("converged", Status::converged)
      .value("iteration_limit", Status::iteration_limit)
      .value("stalled", Status::stalled)
      .value("no_solution", Status::no_solution)
      .value("too_dense", Status::too_dense);
  py::class_<Result>(module, "Result")
      .def_property_readonly("precision",
                             [](const Result& result) { return to_triplets(result.precision); })
      .def_readonly("objective", &Result::objective)
      .def_readonly("gap", &Result::gap)
      .def_readonly("iterations", &Result::iterations)
      .def_readonly("status", &Result::status)
      .def_readonly("solver", &Result::solver)
      .def_readonly("gap_per_residual", &Result::gap_per_residual);
  py::class_<Settings>(module, "Settings")
      .def(py::init<Solver, double, int, bool, double, std::optional<double>, bool>());
  module.def("solve", &solve_dense);
  module.def("solve_wide", &solve_sparse);
  module.def("solve_on_graph", &solve_graph);
}

}  // namespace gslope::bindings

#include "module.hpp"

#include "gslope/algebra/kernels.hpp"
#include "gslope/algebra/log_det.hpp"
#include "gslope/penalty/sorted_l1.hpp"

namespace gslope::bindings {
namespace {

void bind_algebra(py::module_& module) {
  module.def("invert", [](MatrixRef matrix) { return algebra().invert(matrix); }, WithoutGil());
  module.def("cholesky", [](MatrixRef matrix) { return algebra().cholesky(matrix); }, WithoutGil());
  module.def(
      "log_det", [](const Triplets& matrix) { return log_det(from_triplets(matrix), algebra()); },
      WithoutGil());
}

void bind_penalty(py::module_& module) {
  py::class_<Penalty>(module, "Penalty")
      .def_static("constant", &Penalty::constant)
      .def_static("from_values", &Penalty::from_values)
      .def_static("from_series", &Penalty::from_series)
      .def_property_readonly("first", &Penalty::first)
      .def_property_readonly("last", &Penalty::last)
      .def("head", [](const Penalty& penalty, Index count) -> Vector {
        return Eigen::Map<const Vector>(penalty.head(count), count);
      });
  module.def("sorted_l1_norm", &sorted_l1_norm, WithoutGil());
  module.def("dual_sorted_l1_norm", &dual_sorted_l1_norm, WithoutGil());
  module.def("prox_sorted_l1", &prox_sorted_l1, WithoutGil());
}

}  // namespace
}  // namespace gslope::bindings

PYBIND11_MODULE(_core, module) {
  using namespace gslope::bindings;
  module.doc() = "The compiled core of gslope. Not a public interface.";
  algebra();  // resolved now, while the GIL is held
  module.attr("kernels") = gslope::best_kernels().name;
  ReleasedGil::guard_exit();
  bind_algebra(module);
  bind_penalty(module);
  bind_solvers(module);
  bind_statistics(module);
  bind_evidence(module);
  bind_permutations(module);
}

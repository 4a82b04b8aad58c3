#pragma once

#include "conversions.hpp"
#include "released_gil.hpp"
#include "scipy_algebra.hpp"

namespace gslope::bindings {

namespace py = pybind11;
using WithoutGil = py::call_guard<ReleasedGil>;
using RoleArray = py::array_t<std::uint8_t, py::array::c_style>;

void bind_evidence(py::module_& module);
void bind_permutations(py::module_& module);
void bind_solvers(py::module_& module);
void bind_statistics(py::module_& module);

}  // namespace gslope::bindings

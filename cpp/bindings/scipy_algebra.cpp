#include "scipy_algebra.hpp"

#include <pybind11/pybind11.h>

#include <memory>
#include <string>

#include "gslope/algebra/lapack_algebra.hpp"

namespace py = pybind11;

namespace gslope::bindings {
namespace {

py::capsule capsule_of(const char* module, const char* routine) {
  return py::module_::import(module).attr("__pyx_capi__")[routine].cast<py::capsule>();
}

/// A capsule is named by its C signature, where the first integer follows the `char *` flags.
std::size_t integer_bytes(const py::capsule& capsule) {
  const std::string signature = capsule.name() != nullptr ? capsule.name() : "";
  const std::string flag = "char *, ";
  const std::size_t last_flag = signature.rfind(flag);
  if (last_flag != std::string::npos) {
    const std::size_t begin = last_flag + flag.size();
    const std::string type = signature.substr(begin, signature.find(" *", begin) - begin);
    if (type == "int") return sizeof(int);
    if (type == "long") return sizeof(long);
    if (type == "long long" || type.find("int64") != std::string::npos) return 8;
  }
  throw py::import_error("gslope cannot tell the integer width of SciPy's LAPACK from '" +
                         signature + "'; install an official SciPy wheel");
}

template <typename Int>
std::unique_ptr<LinearAlgebra> load() {
  const auto find = [](auto& routine, const char* module, const char* name) {
    const py::capsule capsule = capsule_of(module, name);
    if (integer_bytes(capsule) != sizeof(Int)) {
      throw py::import_error("SciPy's LAPACK and BLAS routines differ in integer width");
    }
    routine = reinterpret_cast<std::remove_reference_t<decltype(routine)>>(capsule.get_pointer());
  };
  typename LapackAlgebra<Int>::Routines routines{};
  find(routines.dpotrf, "scipy.linalg.cython_lapack", "dpotrf");
  find(routines.dpotri, "scipy.linalg.cython_lapack", "dpotri");
  find(routines.spotrf, "scipy.linalg.cython_lapack", "spotrf");
  find(routines.spotri, "scipy.linalg.cython_lapack", "spotri");
  find(routines.dsyevd, "scipy.linalg.cython_lapack", "dsyevd");
  find(routines.dsyrk, "scipy.linalg.cython_blas", "dsyrk");
  find(routines.dgemm, "scipy.linalg.cython_blas", "dgemm");
  find(routines.dtrsm, "scipy.linalg.cython_blas", "dtrsm");
  find(routines.sgemm, "scipy.linalg.cython_blas", "sgemm");
  return std::make_unique<LapackAlgebra<Int>>(routines);
}

std::unique_ptr<LinearAlgebra> load_scipy_algebra() {
  const bool wide = integer_bytes(capsule_of("scipy.linalg.cython_lapack", "dpotrf")) == 8;
  return wide ? load<std::int64_t>() : load<std::int32_t>();
}

}  // namespace

const LinearAlgebra& algebra() {
  static const std::unique_ptr<LinearAlgebra> loaded = load_scipy_algebra();
  return *loaded;
}

}  // namespace gslope::bindings

#include "released_gil.hpp"

#include <chrono>
#include <optional>
#include <thread>

namespace py = pybind11;
using namespace py::literals;
using namespace std::chrono_literals;

namespace gslope::bindings {
namespace {

// The GIL guards these.
int open_scopes = 0;
std::optional<std::thread::id> exiting_thread;

thread_local int own_open_scopes = 0;

void leave_if_exiting() {
  if (!exiting_thread || *exiting_thread == std::this_thread::get_id()) return;
  PyErr_SetNone(PyExc_SystemExit);
  throw py::error_already_set();
}

void wait_for_other_threads() {
  exiting_thread = std::this_thread::get_id();
  while (open_scopes > own_open_scopes) {
    const py::gil_scoped_release release;
    std::this_thread::sleep_for(5ms);
  }
}

}  // namespace

ReleasedGil::ReleasedGil() {
  leave_if_exiting();
  ++open_scopes;
  ++own_open_scopes;
  state_ = PyEval_SaveThread();
}

ReleasedGil::~ReleasedGil() {
  PyEval_RestoreThread(state_);
  --open_scopes;
  --own_open_scopes;
}

void ReleasedGil::guard_exit() {
  py::module_::import("atexit").attr("register")(py::cpp_function(wait_for_other_threads));
  const py::module_ os = py::module_::import("os");
  if (!py::hasattr(os, "register_at_fork")) return;
  const py::cpp_function forget_other_threads([] { open_scopes = own_open_scopes; });
  os.attr("register_at_fork")("after_in_child"_a = forget_other_threads);
}

Interrupt signal_watch() {
  using Clock = std::chrono::steady_clock;
  return [last = Clock::now()]() mutable {
    constexpr auto interval = 100ms;  // prompt for Ctrl-C, and seldom contends for the GIL
    if (Clock::now() - last < interval) return;
    const py::gil_scoped_acquire gil;
    leave_if_exiting();
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    last = Clock::now();
  };
}

std::function<void(double)> reporter(const py::object& progress) {
  if (progress.is_none()) return [](double) {};
  return [&progress](double value) {
    const py::gil_scoped_acquire gil;
    progress(value);
  };
}

}  // namespace gslope::bindings

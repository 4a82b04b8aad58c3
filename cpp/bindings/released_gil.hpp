#pragma once

#include <pybind11/pybind11.h>

#include "gslope/types.hpp"

namespace gslope::bindings {

/// Lets other Python threads run for its lifetime.
///
/// Once Python is finalising, it kills any other thread that asks for the GIL, which aborts the
/// process if C++ frames are on the stack; and BLAS unloads under those still computing. So these
/// scopes are counted, and exit waits until each has been left through a SystemExit.
class ReleasedGil {
 public:
  ReleasedGil();
  ~ReleasedGil();
  ReleasedGil(const ReleasedGil&) = delete;
  ReleasedGil& operator=(const ReleasedGil&) = delete;

  /// Sets up that wait. Call once, on import.
  static void guard_exit();

 private:
  PyThreadState* state_;
};

/// Raises KeyboardInterrupt after Ctrl-C, and SystemExit at exit. It takes the GIL ten times a
/// second at most.
Interrupt signal_watch();

/// A Python callable, or None, as a function for use without the GIL. It must outlive the result.
std::function<void(double)> reporter(const pybind11::object& progress);

}  // namespace gslope::bindings

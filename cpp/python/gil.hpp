// Handing over the GIL in a way that survives the interpreter's exit.
//
// Once Python is finalising, it ends any other thread that asks for the GIL by unwinding its stack.
// Our frames would then abort, or free Python objects without the GIL. So such a thread is parked
// for the moment that the process has left, as Python itself does from 3.14 on.
#pragma once

#include <pybind11/pybind11.h>

#include <atomic>
#include <chrono>
#include <thread>

namespace iqp::python {

// Runs a function of Python's C API. Those throw nothing, so an exception is the thread's end.
template <typename Call>
auto parking_at_exit(const Call& call) {
  try {
    return call();
  } catch (...) {
    for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
  }
}

// Releases the GIL for its lifetime.
class WithoutGil {
 public:
  WithoutGil() { release(); }
  WithoutGil(const WithoutGil&) = delete;
  ~WithoutGil() { acquire(); }

  // For Py_AtExit: BLAS frees its buffers as the process exits, so calls get time to leave it.
  static void wait_for_all() {
    constexpr int kMostMilliseconds = 2000;
    for (int waited = 0; running_ > 0 && waited < kMostMilliseconds; ++waited)
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }

 private:
  friend class WithGil;

  static void release() {
    ++running_;
    state_ = PyEval_SaveThread();
  }
  static void acquire() {
    --running_;
    parking_at_exit([] { PyEval_RestoreThread(state_); });
  }

  static inline std::atomic<int> running_ = 0;
  static inline thread_local PyThreadState* state_ = nullptr;
};

// Takes the GIL back for its lifetime, on a thread that is inside a WithoutGil, and raises what a
// pending signal's handler does.
class WithGil {
 public:
  WithGil() {
    WithoutGil::acquire();
    if (PyErr_CheckSignals() == 0) return;
    pybind11::error_already_set error;
    WithoutGil::release();
    throw error;
  }
  WithGil(const WithGil&) = delete;
  ~WithGil() { WithoutGil::release(); }

  pybind11::object call(pybind11::handle function, const pybind11::tuple& arguments) const {
    PyObject* result =
        parking_at_exit([&] { return PyObject_CallObject(function.ptr(), arguments.ptr()); });
    if (result == nullptr) throw pybind11::error_already_set();
    return pybind11::reinterpret_steal<pybind11::object>(result);
  }
};

// In seconds. Taking the GIL more often to look for signals would stall other threads.
constexpr double kSignalInterval = 0.02;

}  // namespace iqp::python

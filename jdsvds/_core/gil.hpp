// Work that lets other Python threads run.
#pragma once

#include <Python.h>

#include <chrono>
#include <exception>
#include <thread>

namespace jdsvds {

// Before 3.14, Python ends a daemon thread that asks for the GIL during shutdown, by
// unwinding its stack. That would free Python objects without the GIL, or abort. So
// such a thread waits for the process to end, as it does in later versions.
inline void take_gil_back(PyThreadState* state) {
  struct Barrier {
    bool is_open = false;
    Barrier() = default;
    Barrier(const Barrier&) = delete;
    Barrier& operator=(const Barrier&) = delete;
    ~Barrier() {
      while (!is_open) {
        std::this_thread::sleep_for(std::chrono::hours(1));
      }
    }
  } barrier;
  PyEval_RestoreThread(state);
  barrier.is_open = true;
}

template <class Work> void without_gil(const Work& work) {
  std::exception_ptr error;
  PyThreadState* const state = PyEval_SaveThread();
  try {
    work();
  } catch (...) {
    error = std::current_exception();
  }
  take_gil_back(state);
  if (error) {
    std::rethrow_exception(error);
  }
}

} // namespace jdsvds

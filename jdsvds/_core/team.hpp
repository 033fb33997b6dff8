// The threads that share a kernel's work.
#pragma once

#include <atomic>
#include <memory>

#include "arrays.hpp"

namespace jdsvds {

// Threads that start when they are first needed, and sleep when there is no work.
//
// A job is cut into parts by the team's size alone, and any thread may do any part.
// So a result has the same bits whether threads are late, busy or missing.
class Team {
public:
  explicit Team(Size size);
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;
  ~Team();

  // Return into how many parts to cut some work, so that each has at least so much.
  [[nodiscard]] Size parts_for(Size work, Size least) const {
    return std::clamp<Size>(work / least, 1, size_);
  }

  // Call `body(part)` for each part, side by side. The body must not throw.
  template <class Body> void for_each(Size parts, const Body& body) {
    if (parts == 1) {
      body(Size{0});
      return;
    }
    const auto call = [](const void* context, Size part) {
      (*static_cast<const Body*>(context))(part);
    };
    run(parts, Job{call, &body});
  }

  // End the threads. A later job starts new ones.
  void disband();

  // The parts that disbanded threads have done, by which tests see that they ran.
  [[nodiscard]] Size parts_helped() const { return parts_helped_; }

private:
  struct Job {
    void (*call)(const void*, Size) = nullptr;
    const void* context = nullptr;
  };
  class Helpers;

  void run(Size parts, Job job);
  void forget_helpers_after_fork();

  Size size_;
  std::unique_ptr<Helpers> helpers_;
  std::atomic<bool> is_busy_{false};
  std::atomic<Size> parts_helped_{0};
};

} // namespace jdsvds

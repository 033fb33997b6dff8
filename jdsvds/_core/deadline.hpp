// When a run of steps hands control back.
#pragma once

#include <chrono>

namespace jdsvds {

// Python handles signals only between calls, so a run stops early and is called again.
// Its state is whole after each step, so where it stops changes no bit.
class Deadline {
public:
  explicit Deadline(int slices = 1) : end_(Clock::now() + slices * kSlice) {}

  [[nodiscard]] bool has_passed() const { return Clock::now() >= end_; }

private:
  using Clock = std::chrono::steady_clock;
  // Too short for a person to notice, and long beside the cost of a call.
  static constexpr std::chrono::milliseconds kSlice{20};

  Clock::time_point end_;
};

} // namespace jdsvds

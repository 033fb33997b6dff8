// The kernels' own memory.
#pragma once

#include <memory>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "arrays.hpp"
#include "simd.hpp"

namespace jdsvds {

// Uninitialised memory that starts at a cache line.
class Buffer {
public:
  // Return room for so many items. What the buffer held may be lost.
  template <class T> std::span<T> take(Size count) {
    if (count * sizeof(T) > bytes_) {
      grow(count * sizeof(T));
    }
    return {static_cast<T*>(memory_.get()), count};
  }

  template <class T> std::span<T> take_zeros(Size count) {
    const std::span<T> items = take<T>(count);
    std::fill(items.begin(), items.end(), T{});
    return items;
  }

private:
  static constexpr Size kHugePage = Size{1} << 21U;

  struct Release {
    std::align_val_t alignment;
    void operator()(void* memory) const { ::operator delete(memory, alignment); }
  };

  void grow(Size bytes) {
    memory_.reset();
    bytes_ = 0;
    // Huge pages save most page faults, and most misses of a random access.
    const bool is_huge = bytes >= kHugePage;
    const std::align_val_t alignment{is_huge ? kHugePage : kCacheLine};
    memory_ = {::operator new(bytes, alignment), Release{alignment}};
    bytes_ = bytes;
#ifdef MADV_HUGEPAGE
    if (is_huge) {
      madvise(memory_.get(), bytes, MADV_HUGEPAGE);
    }
#endif
  }

  std::unique_ptr<void, Release> memory_{nullptr, Release{}};
  Size bytes_ = 0;
};

} // namespace jdsvds

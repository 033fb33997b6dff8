// Vector registers. The compiler maps them to AVX2, SSE2 or NEON, or to plain code.
#pragma once

#include <cstring>
#include <type_traits>
#include <utility>

#ifdef __AVX2__
#include <immintrin.h>
#endif

#include "arrays.hpp"

namespace jdsvds {

#ifdef __AVX2__
inline constexpr Size kPackBytes = 32;
#else
inline constexpr Size kPackBytes = 16;
#endif
inline constexpr Size kCacheLine = 64;

using Floats = float __attribute__((vector_size(kPackBytes)));
using Doubles = double __attribute__((vector_size(kPackBytes)));
template <class Real>
using Pack = std::conditional_t<std::is_same_v<Real, float>, Floats, Doubles>;

inline constexpr Size kLanes = kPackBytes / sizeof(double);

inline Doubles load(ConstVector x, Size first) {
  Doubles pack;
  std::memcpy(&pack, &x[first], sizeof pack);
  return pack;
}

inline void store(Doubles pack, Vector x, Size first) {
  std::memcpy(&x[first], &pack, sizeof pack);
}

inline double lane_sum(Doubles pack) {
  double sum = pack[0];
  for (Size lane = 1; lane < kLanes; ++lane) {
    sum += pack[lane];
  }
  return sum;
}

// Return the pack whose entry in each lane is `entry(lane)`.
template <class Register, class Entry>
[[gnu::always_inline]] inline Register make_pack(const Entry& entry) {
  return [&]<Size... Lane>(std::index_sequence<Lane...>) {
    return Register{entry(Lane)...};
  }
  (std::make_index_sequence<sizeof(Register) / sizeof(Register{}[0])>{});
}

inline Doubles widened(std::span<const float> numbers) {
#ifdef __AVX2__
  // GCC would convert each half by itself.
  return _mm256_cvtps_pd(_mm_loadu_ps(numbers.data()));
#else
  return make_pack<Doubles>([&](Size lane) { return double{numbers[lane]}; });
#endif
}

// Exchange the real and imaginary parts of complex numbers.
template <class Register> inline Register swapped(Register pack) {
  return make_pack<Register>([&](Size lane) { return pack[lane ^ 1U]; });
}

template <class Register> inline Register conjugated(Register pack) {
  return pack * make_pack<Register>([](Size lane) { return lane % 2 ? -1.0F : 1.0F; });
}

} // namespace jdsvds

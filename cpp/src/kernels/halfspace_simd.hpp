// Vector operations that the half-space kernels share.
#pragma once

#include <cstddef>
#include <utility>

#include "halfspace.hpp"
#include "simd.hpp"

namespace resolens::RESOLENS_ISA {

using Doubles = Vector<double>;
using Size = std::ptrdiff_t;

inline Doubles root(Doubles value) {
  Doubles result;
  for (int lane = 0; lane < kLanes<double>; ++lane) result[lane] = __builtin_sqrt(value[lane]);
  return result;
}

inline Vector<float> root(Vector<float> value) {
  Vector<float> result;
  for (int lane = 0; lane < kLanes<float>; ++lane) result[lane] = __builtin_sqrtf(value[lane]);
  return result;
}

template <class V>
inline V larger(V a, V b) {
  return a > b ? a : b;
}

template <class V>
inline V smaller(V a, V b) {
  return a < b ? a : b;
}

inline double largest(Doubles value) {
  double result = value[0];
  for (int lane = 1; lane < kLanes<double>; ++lane) result = larger(result, value[lane]);
  return result;
}

template <int Step, class V, int... Lane>
inline void exchange(V& a, V& b, std::integer_sequence<int, Lane...>) {
  const V low = {(Lane & Step ? b[Lane ^ Step] : a[Lane])...};
  b = V{(Lane & Step ? b[Lane] : a[Lane ^ Step])...};
  a = low;
}

/// Transposes a square of vectors in place.
template <class T, int Step = 1>
[[gnu::always_inline]] inline void transpose(Vector<T>* rows) {
  if constexpr (Step < kLanes<T>) {
#pragma GCC unroll 16
    for (int row = 0; row < kLanes<T>; ++row) {
      if (row & Step) continue;
      exchange<Step>(rows[row], rows[row + Step], std::make_integer_sequence<int, kLanes<T>>());
    }
    transpose<T, 2 * Step>(rows);
  }
}

}  // namespace resolens::RESOLENS_ISA

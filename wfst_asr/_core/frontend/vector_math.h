// Sums, extremes, exponentials and logarithms in a form that compilers turn into vector code.
//
// They are always inlined, so that they take the vector width of the function that calls them.
#pragma once

#include <cstring>

#include "fst/machine.h"

#define WFST_INLINE __attribute__((always_inline)) inline

namespace wfst {

// Folds `term(i)` into sixteen lanes, and then the lanes into each other by halves. A compiler's
// own reduction ends lane by lane, which for a short row takes longer than all the rest.
template <class Term, class Fold>
WFST_INLINE float folded(size_t count, float start, Term term, Fold fold) {
  constexpr size_t kLanes = 16;
  float lanes[kLanes];
  std::fill_n(lanes, kLanes, start);
  size_t at = 0;
  for (; at + kLanes <= count; at += kLanes)
#pragma omp simd
    for (size_t n = 0; n < kLanes; ++n) lanes[n] = fold(lanes[n], term(at + n));
#pragma GCC unroll 4
  for (size_t half = kLanes / 2; half > 0; half /= 2)
#pragma omp simd
    for (size_t n = 0; n < half; ++n) lanes[n] = fold(lanes[n], lanes[n + half]);
  float found = lanes[0];
  for (; at < count; ++at) found = fold(found, term(at));
  return found;
}

template <class Term>
WFST_INLINE float sum_of(size_t count, Term term) {
  return folded(count, 0, term, [](float a, float b) { return a + b; });
}

WFST_INLINE float sum_of(const float* values, size_t count) {
  return sum_of(count, [=](size_t i) { return values[i]; });
}

// The least and the greatest. NaN is passed over.
WFST_INLINE std::pair<float, float> extremes(const float* values, size_t count) {
  const auto value = [=](size_t i) { return values[i]; };
  return {folded(count, kInfinity, value, [](float a, float b) { return b < a ? b : a; }),
          folded(count, -kInfinity, value, [](float a, float b) { return b > a ? b : a; })};
}

template <class To, class From>
WFST_INLINE To same_bits(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

// For x from -80 to 0, to three parts in a million.
WFST_INLINE float quick_exp(float x) {
  const int32_t power = int32_t(x * 1.442695f - 0.5f);
  const float r = x - power * 0.6931472f;
  const float series = 1 + r * (1 + r * (0.5f + r * (1 / 6.f + r * (1 / 24.f + r * (1 / 120.f + r * (1 / 720.f))))));
  return series * same_bits<float>((power + 127) << 23);
}

// For a positive, normal x, to the last bit or two.
WFST_INLINE float quick_log(float x) {
  const int32_t bits = same_bits<int32_t>(x), power = (bits - 0x3f3504f3) >> 23;  // that is 1 / sqrt(2)
  const float near_one = same_bits<float>(bits - power * (1 << 23));
  const float s = (near_one - 1) / (near_one + 1), s2 = s * s;
  return power * 0.6931472f + 2 * s * (1 + s2 * (1 / 3.f + s2 * (1 / 5.f + s2 * (1 / 7.f))));
}

}  // namespace wfst

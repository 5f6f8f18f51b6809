// Acoustic look-ahead: how badly each phone fits the next few frames.
//
// Meaning: for each frame, the cost of the best way through a phone's three context-independent
// states over the `reach` frames after it (going on into any phone if it ends early), less that
// of the best phone. Frames past the end of the scores cost nothing.
// Cost: linear in frames, phones and reach.
#pragma once

#include "machine.h"

namespace wfst {

inline float least(const float* values, size_t count) {
  float found = kInfinity;
#pragma omp simd reduction(min : found)
  for (size_t i = 0; i < count; ++i) found = values[i] < found ? values[i] : found;
  return found;
}

// `scores` is [frame][state][phone] and `look_ahead` is [frame][phone]. It may have fewer frames.
WFST_WIDEST_VECTORS
inline void phone_look_ahead(const float* scores, size_t score_frames, size_t phones, size_t reach,
                             float* look_ahead, size_t frames) {
  constexpr float kWorst = 1e6f;  // stands in for an impossible state, and for NaN
  std::vector<float> ahead(4 * phones);  // the cost from each state on; the fourth is the exit
  std::vector<float> sooner(ahead);
  for (size_t t = 0; t < frames; ++t) {
    std::fill(ahead.begin(), ahead.end(), 0.f);
    for (size_t later = std::min(t + reach, score_frames - 1); later > t; --later) {
      const float* row = scores + later * 3 * phones;
      for (size_t i = 0; i < 3 * phones; ++i) {
        const float stay = ahead[i], step = ahead[i + phones], cost = -row[i];
        sooner[i] = (step < stay ? step : stay) + (cost < kWorst ? cost : kWorst);
      }
      ahead.swap(sooner);
      const float best = least(ahead.data(), phones);
      std::fill(ahead.begin() + 3 * phones, ahead.end(), best);
    }
    float* out = look_ahead + t * phones;
    for (size_t p = 0; p < phones; ++p) out[p] = std::min(ahead[p], ahead[p + phones]);
    const float best = least(out, phones);
    for (size_t p = 0; p < phones; ++p) out[p] -= best;
  }
}

}  // namespace wfst

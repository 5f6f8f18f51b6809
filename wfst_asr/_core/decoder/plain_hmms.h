// The phones' HMMs without context, side by side, so that one vector instruction serves many.
#pragma once

#include "decoder/hmm_set.h"
#include "frontend/vector_math.h"

namespace wfst {

// Tables are [state][phone]. A short HMM's spare states are like its last, and cannot be reached.
struct PlainHmms {
  static constexpr size_t kLanes = 16;

  // `weight` multiplies the transitions' costs.
  PlainHmms(const HmmSet& hmms, float weight)
      : phones(hmms.plain().size()), lanes((hmms.next_phones() + kLanes - 1) / kLanes * kLanes),
        size(hmms.longest() * lanes), tied(size), stay(size, kInfinity), step(stay), skip(stay), exit(stay) {
    for (const Hmm& hmm : hmms.plain())
      for (size_t j = 0, at = hmm.phone; at < size; ++j, at += lanes) {
        const size_t own = std::min<size_t>(j, hmm.size - 1), later = hmm.size - 1 - own;
        const HmmState& state = hmms.states(hmm)[own];
        tied[at] = state.tied;
        stay[at] = weight * state.stay;
        (later > 0 ? step : exit)[at] = weight * state.step;
        if (later > 0) (later > 1 ? skip : exit)[at] = weight * state.skip;
      }
  }

  size_t phones, lanes, size;  // a row of a table has `lanes` places, and the table `size`
  std::vector<int32_t> tied;
  std::vector<float> stay, step, skip, exit;
};

// The second, if either is NaN.
WFST_INLINE float lesser(float x, float y) { return x < y ? x : y; }

WFST_INLINE float least(const float* values, size_t count) {
  return folded(count, kInfinity, [=](size_t i) { return values[i]; },
                [](float found, float value) { return lesser(value, found); });
}

// Calls work(i) for i below `count`, a multiple of kLanes. No call may need an earlier one's result.
template <class Work>
WFST_INLINE void in_lanes(size_t count, Work work) {
  for (size_t at = 0; at < count; at += PlainHmms::kLanes)
#pragma omp simd
    for (size_t i = 0; i < PlainHmms::kLanes; ++i) work(at + i);
}

}  // namespace wfst

// Cuts samples that come in pieces into pre-emphasised, overlapping frames.
//
// Meaning: the frames are on the scale of 16-bit samples, and do not depend on the pieces. With
// `pad_last`, as in CMU Sphinx, what is left at the end makes one more frame.
#pragma once

#include "fst/machine.h"

namespace wfst {

class Framer {
 public:
  Framer(size_t length, size_t step, float preemphasis, bool pad_last)
      : length(length), step(step), preemphasis_(preemphasis), pad_last_(pad_last) {
    require(step > 0 && step <= length, "frames must touch or overlap");
  }
  const size_t length, step;

  // Returns how many frames are now whole. Frame t starts at signal[t * step].
  size_t feed(const float* samples, size_t count, bool last, std::vector<float>& signal) {
    signal.assign(pending_.begin(), pending_.end());
    signal.resize(pending_.size() + count);
    if (count) {
      float* out = &signal[pending_.size()];
      const float weight = preemphasis_;
      out[0] = kScale * (samples[0] - weight * previous_);
      for (size_t i = 1; i < count; ++i) out[i] = kScale * (samples[i] - weight * samples[i - 1]);
      previous_ = samples[count - 1];
    }
    size_t frames = signal.size() < length ? 0 : (signal.size() - length) / step + 1;
    if (last && pad_last_ && signal.size() > frames * step) signal.resize(frames++ * step + length);
    pending_.assign(last ? signal.end() : signal.begin() + frames * step, signal.end());
    return frames;
  }

 private:
  static constexpr float kScale = 32768;
  float preemphasis_, previous_ = 0;
  bool pad_last_;
  std::vector<float> pending_;
};

}  // namespace wfst

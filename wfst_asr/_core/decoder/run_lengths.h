// Mixing densities by weights that are run-length encoded across tied states (Whisper).
//
// The codes hold a row for each codeword. A code below the palette's size is the next state's
// weight, and a higher one repeats the last weight (code - size + 1) times. A run's product with
// the densities is made once, and runs of the least weight, palette[0], cost nothing.
#pragma once

#include "fst/machine.h"

namespace wfst {

// Adds to `mixed` [output, frame], from `densities` [codeword, frame]. `outputs` gives the row of
// `mixed` for each state of the codebook, or kNone.
inline void mix_runs(Span<uint8_t> codes, Span<float> palette, Span<int32_t> outputs,
                     const float* densities, size_t codewords, size_t frames, float* mixed) {
  require(!palette.empty(), "the palette is empty");
  std::vector<float> product(frames), base(frames);
  const uint8_t* code = codes.first;
  for (size_t codeword = 0; codeword < codewords; ++codeword, densities += frames) {
    for (size_t t = 0; t < frames; ++t) base[t] += palette.first[0] * densities[t];
    float excess = 0;
    bool multiplied = false;
    for (size_t state = 0; state < outputs.size(); ++code) {
      require(code != codes.last, "the runs end early");
      size_t length = 1;
      if (*code < palette.size()) {
        excess = palette.first[*code] - palette.first[0];
        multiplied = false;
      } else {
        length = *code - palette.size() + 1;
      }
      require(state + length <= outputs.size(), "a run is too long");
      for (const size_t end = state + length; state < end; ++state) {
        if (excess == 0 || outputs.first[state] == kNone) continue;
        if (!std::exchange(multiplied, true))
          for (size_t t = 0; t < frames; ++t) product[t] = excess * densities[t];
        float* row = mixed + outputs.first[state] * frames;
        for (size_t t = 0; t < frames; ++t) row[t] += product[t];
      }
    }
  }
  for (int32_t output : outputs)
    for (size_t t = 0; output != kNone && t < frames; ++t) mixed[output * frames + t] += base[t];
}

}  // namespace wfst

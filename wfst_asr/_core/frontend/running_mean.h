// From band powers to a neural model's input: their logarithms, less the level and the channel.
//
// Meaning: it looks only backwards. Frames count by their amplitude and fade with age, so the means
// are those of the recent loud frames, and speech soon outweighs the noise before it. A gain on the
// audio changes nothing.
// Cost: linear in the bands of a frame.
#pragma once

#include "frontend/vector_math.h"

namespace wfst {

class RunningMean {
 public:
  // `shape` is the log spectrum of typical speech, less its energy. `floor` is added to each power.
  RunningMean(std::vector<float> shape, float floor)
      : shape_(std::move(shape)), sums_(shape_.size()), floor_(floor) {}
  size_t bands() const { return shape_.size(); }

  // `row` gets the bands, and then the distance from the loud level to the quiet one.
  WFST_WIDEST_VECTORS
  void apply(const float* powers, float* row) {
    const size_t size = bands();
    const float floor = floor_, mean = sum_of(powers, size) / size + floor;
    const float energy = quick_log(mean), weight = std::sqrt(mean);
    const float level = loud_.add(energy, weight), quiet = quiet_.add(energy, 1 / weight);
    const float share = 1 / (float(loud_.weight) + kPriorFrames * std::exp(0.5f * level));
    const float* shape = shape_.data();
    float* sums = sums_.data();
#pragma omp simd
    for (size_t b = 0; b < size; ++b) {
      const float log = quick_log(powers[b] + floor) - shape[b];
      sums[b] = kKept * sums[b] + weight * in_range(log - energy);
      row[b] = kScale * (in_range(log - level) - sums[b] * share);
    }
    row[size] = kScale * std::min(level - quiet, kRange) - 1;
  }

 private:
  static constexpr float kKept = 1 - 1.0f / 400, kPriorFrames = 50;
  static constexpr float kRange = 11, kScale = 0.25f;  // 48 dB; to a spread of about 1
  WFST_INLINE static float in_range(float log) { return log > -kRange ? log : -kRange; }

  struct Mean {
    double weight = 0, sum = 0;
    float add(float value, double its_weight) {
      weight = kKept * weight + its_weight;
      sum = kKept * sum + its_weight * value;
      return float(sum / weight);
    }
  };

  std::vector<float> shape_, sums_;
  float floor_;
  Mean loud_, quiet_;
};

}  // namespace wfst

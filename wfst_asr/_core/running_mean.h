// Takes the level and the channel out of log band powers, looking only backwards.
//
// Meaning: frames count by their amplitude and fade with age, so the means are those of the recent
// loud frames, and speech soon outweighs the noise before it. A gain on the audio changes nothing.
// Cost: linear in the bands of a frame.
#pragma once

#include "machine.h"

namespace wfst {

class RunningMean {
 public:
  // `shape` is the log spectrum of typical speech, less its energy.
  explicit RunningMean(std::vector<float> shape) : shape_(std::move(shape)), sums_(shape_.size()) {}
  size_t bands() const { return shape_.size(); }

  // `row` gets the bands, and then the distance from the loud level to the quiet one.
  void apply(const float* logs, float energy, float* row) {
    const double weight = std::exp(0.5 * energy);
    const float level = loud_.add(energy, weight), quiet = quiet_.add(energy, 1 / weight);
    const double total = loud_.weight + kPriorFrames * std::exp(0.5 * level);
    for (size_t b = 0; b < bands(); ++b) {
      sums_[b] = kKept * sums_[b] + weight * std::max(logs[b] - shape_[b] - energy, -kRange);
      row[b] = kScale * (std::max(logs[b] - shape_[b] - level, -kRange) - float(sums_[b] / total));
    }
    row[bands()] = kScale * std::min(level - quiet, kRange) - 1;
  }

 private:
  static constexpr double kKept = 1 - 1.0 / 400, kPriorFrames = 50;
  static constexpr float kRange = 11, kScale = 0.25f;  // 48 dB; to a spread of about 1

  struct Mean {
    double weight = 0, sum = 0;
    float add(float value, double its_weight) {
      weight = kKept * weight + its_weight;
      sum = kKept * sum + its_weight * value;
      return float(sum / weight);
    }
  };

  std::vector<float> shape_;
  std::vector<double> sums_;
  Mean loud_, quiet_;
};

}  // namespace wfst

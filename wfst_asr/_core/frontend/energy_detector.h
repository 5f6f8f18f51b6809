// Tells speech from background by its energy, in decibels.
//
// Meaning: speech stands `margin` above the mean of the quietest fifth of the last `history` frames,
// and within `range` of the loudest. Frames up to `silence` are no evidence of either.
// Cost: linear in the history, for each piece.
#pragma once

#include <deque>
#include <numeric>

#include "fst/machine.h"

namespace wfst {

class EnergyDetector {
 public:
  EnergyDetector(size_t history, float silence, float margin, float range)
      : history_(history), silence_(silence), margin_(margin), range_(range) {}

  std::vector<uint8_t> feed(const std::vector<float>& energies) {
    for (const float energy : energies) {
      if (!(energy > silence_)) continue;
      recent_.push_back(energy);
      sorted_.insert(std::upper_bound(sorted_.begin(), sorted_.end(), energy), energy);
      if (recent_.size() > history_) {
        sorted_.erase(std::lower_bound(sorted_.begin(), sorted_.end(), recent_.front()));
        recent_.pop_front();
      }
    }
    std::vector<uint8_t> is_speech(energies.size());
    if (sorted_.empty()) return is_speech;
    const size_t quiet = 1 + sorted_.size() / 5;
    const float floor = std::accumulate(sorted_.begin(), sorted_.begin() + quiet, 0.f) / quiet;
    const float threshold = std::max(floor + margin_, sorted_.back() - range_);
    for (size_t t = 0; t < energies.size(); ++t) is_speech[t] = energies[t] > threshold;
    return is_speech;
  }

 private:
  size_t history_;
  float silence_, margin_, range_;
  std::deque<float> recent_;
  std::vector<float> sorted_;
};

}  // namespace wfst

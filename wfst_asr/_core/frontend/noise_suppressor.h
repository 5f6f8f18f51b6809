// The recursive noise suppression that CMU Sphinx models with `-remove_noise yes` expect.
//
// It follows the lower envelope of each band's power as the noise (Doblinger), masks what
// follows a peak (Kim and Stern), and applies the resulting gain smoothed across bands. The
// constants are those that the models were trained with. It is here because each frame
// depends on the one before, which numpy cannot vectorise.
#pragma once

#include "fst/machine.h"

namespace wfst {

class NoiseSuppressor {
 public:
  explicit NoiseSuppressor(size_t bands) : bands_(bands), gain_sums_(bands + 1) {}
  size_t bands() const { return bands_.size(); }

  // Scales one frame of band powers in place.
  void apply(float* powers) {
    const size_t count = bands_.size();
    if (!std::exchange(started_, true))
      for (size_t i = 0; i < count; ++i)
        bands_[i] = {powers[i], powers[i] / kMaxGain, powers[i] / kMaxGain, 0};
    for (size_t i = 0; i < count; ++i) gain_sums_[i + 1] = gain_sums_[i] + bands_[i].gain(powers[i]);
    for (size_t i = 0; i < count; ++i) {
      const size_t low = i - std::min(i, kNeighbours), high = std::min(i + kNeighbours + 1, count);
      powers[i] *= float((gain_sums_[high] - gain_sums_[low]) / double(high - low));
    }
  }

 private:
  static constexpr double kMaxGain = 20, kPeakDecay = 0.85, kMaskedShare = 0.2;
  static constexpr size_t kNeighbours = 4;

  struct Band {
    double smoothed, noise, floor, peak;

    // Rises slowly and falls fast.
    static void follow_from_below(double& envelope, double value) {
      envelope += (value >= envelope ? 0.005 : 0.5) * (value - envelope);
    }

    double gain(double power) {
      smoothed += 0.3 * (power - smoothed);
      follow_from_below(noise, smoothed);
      const double signal = std::max(smoothed - noise, 1.0);
      follow_from_below(floor, signal);
      peak *= kPeakDecay;
      const double audible = signal < kPeakDecay * peak ? kMaskedShare * peak : signal;
      peak = std::max(peak, signal);
      const double wanted = std::max(audible, floor);
      return wanted < kMaxGain * smoothed ? std::max(wanted / smoothed, 1 / kMaxGain) : kMaxGain;
    }
  };

  std::vector<Band> bands_;
  std::vector<double> gain_sums_;
  bool started_ = false;
};

}  // namespace wfst

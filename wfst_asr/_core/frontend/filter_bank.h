// The powers that a bank of filters finds in windowed frames.
//
// Eight frames go through the FFT side by side, one in each lane of a vector. So the code is
// that of a plain radix-2 transform, and a frame's result does not depend on its neighbours.
// Cost: n log n for a frame, where n is the size of the FFT, a power of two.
#pragma once

#include "fst/machine.h"

namespace wfst {

class FilterBank {
 public:
  // `weights` is [filter][bin], with a bin for each frequency from 0 to half the FFT's size.
  FilterBank(std::vector<float> window, const float* weights, size_t filters, size_t bins)
      : window_(std::move(window)), half_(bins - 1), filters_(filters), reversed_(half_) {
    require(bins > 1 && (half_ & (half_ - 1)) == 0 && window_.size() <= 2 * half_,
            "the FFT's size must be a power of two, and no less than the window's");
    for (size_t bin = 0; bin < bins; ++bin) {
      cosines_.push_back(float(std::cos(M_PI * bin / half_)));
      sines_.push_back(float(-std::sin(M_PI * bin / half_)));
    }
    for (size_t i = 1; i < half_; ++i) reversed_[i] = reversed_[i / 2] / 2 + i % 2 * (half_ / 2);
    for (size_t filter = 0; filter < filters; ++filter)
      for (size_t bin = 0; bin < bins; ++bin)
        if (const float weight = weights[filter * bins + bin]; weight != 0)
          taps_.push_back({filter, bin, weight});
  }
  size_t length() const { return window_.size(); }
  size_t filters() const { return filters_; }

  // Frame t starts at samples[t * step]. `powers` is [frame][filter].
  void apply(const float* samples, ptrdiff_t step, size_t frames, float* powers) const {
    std::vector<Lanes> work(3 * half_ + 1 + filters_);
    for (size_t t = 0; t < frames; t += kLanes)
      apply_lanes(samples + ptrdiff_t(t) * step, step, std::min(kLanes, frames - t),
                  powers + t * filters_, work.data());
  }

 private:
  static constexpr size_t kLanes = 8;  // sixteen take four times as long with AVX2
  using Vector = float __attribute__((vector_size(4 * kLanes)));
  struct alignas(4 * kLanes) Lanes {
    Vector v;
  };
  struct Tap {
    size_t filter, bin;
    float weight;
  };

  WFST_WIDEST_VECTORS
  void apply_lanes(const float* samples, ptrdiff_t step, size_t frames, float* powers,
                   Lanes* work) const {
    Lanes *re = work, *im = re + half_, *power = im + half_, *sums = power + half_ + 1;
    std::fill(work, sums + filters_, Lanes{});
    // Even samples are the real parts and odd ones the imaginary, which halves the transform.
    for (size_t i = 0; i < length(); ++i) {
      Lanes* const part = i % 2 ? im : re;
      Vector& to = part[reversed_[i / 2]].v;
      for (size_t lane = 0; lane < frames; ++lane)
        to[lane] = samples[ptrdiff_t(lane) * step + i] * window_[i];
    }
    for (size_t span = 1; span < half_; span *= 2)
      for (size_t k = 0; k < span; ++k) {
        const float c = cosines_[k * (half_ / span)], s = sines_[k * (half_ / span)];
        for (size_t a = k, b = k + span; b < half_; a += 2 * span, b += 2 * span) {
          const Vector x = re[b].v * c - im[b].v * s, y = re[b].v * s + im[b].v * c;
          re[b].v = re[a].v - x;
          im[b].v = im[a].v - y;
          re[a].v += x;
          im[a].v += y;
        }
      }
    for (size_t bin = 0; bin <= half_; ++bin) {
      const size_t a = bin & (half_ - 1), b = (half_ - bin) & (half_ - 1);
      const Vector odd_re = im[a].v + im[b].v, odd_im = re[b].v - re[a].v;
      const Vector x = re[a].v + re[b].v + odd_re * cosines_[bin] - odd_im * sines_[bin];
      const Vector y = im[a].v - im[b].v + odd_re * sines_[bin] + odd_im * cosines_[bin];
      power[bin].v = (x * x + y * y) * 0.25f;
    }
    for (const Tap& tap : taps_) sums[tap.filter].v += power[tap.bin].v * tap.weight;
    for (size_t lane = 0; lane < frames; ++lane)
      for (size_t filter = 0; filter < filters_; ++filter) *powers++ = sums[filter].v[lane];
  }

  std::vector<float> window_;
  size_t half_, filters_;
  std::vector<size_t> reversed_;
  std::vector<float> cosines_, sines_;
  std::vector<Tap> taps_;
};

}  // namespace wfst

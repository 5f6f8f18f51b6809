// The powers that a bank of filters finds in windowed frames.
//
// Eight frames go through the FFT side by side, one in each lane of a vector. So the code is
// that of a plain radix-2 transform, and a frame's result does not depend on its neighbours.
// Cost: n log n for a frame, where n is the size of the FFT, a power of two.
#pragma once

#include "frontend/vector_math.h"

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
    for (size_t filter = 0; filter < filters; ++filter) {
      for (size_t bin = 0; bin < bins; ++bin)
        if (const float weight = weights[filter * bins + bin]; weight != 0) taps_.push_back({bin, weight});
      tap_ends_.push_back(taps_.size());
    }
  }
  size_t length() const { return window_.size(); }
  size_t filters() const { return filters_; }

  // Frame t starts at samples[t * step]. `powers` is [frame][filter].
  void apply(const float* samples, ptrdiff_t step, size_t frames, float* powers) const {
    const std::unique_ptr<Lanes[]> work(new Lanes[3 * half_ + 1]);
    for (size_t t = 0; t < frames; t += kLanes)
      apply_lanes(samples + ptrdiff_t(t) * step, step, std::min(kLanes, frames - t),
                  powers + t * filters_, work.get());
  }

 private:
  static constexpr size_t kLanes = 8;  // sixteen take four times as long with AVX2
  using Vector = float __attribute__((vector_size(4 * kLanes)));
  struct alignas(4 * kLanes) Lanes {
    Vector v;
  };
  struct Complex {
    Vector re, im;
  };
  struct Tap {
    size_t bin;
    float weight;
  };

  WFST_WIDEST_VECTORS
  void apply_lanes(const float* samples, ptrdiff_t step, size_t frames, float* powers,
                   Lanes* work) const {
    Lanes *re = work, *im = re + half_, *power = im + half_;
    const float* starts[kLanes];  // spare lanes repeat the last frame
    for (size_t lane = 0; lane < kLanes; ++lane)
      starts[lane] = samples + ptrdiff_t(std::min(lane, frames - 1)) * step;
    // Even samples are the real parts and odd ones the imaginary, which halves the transform.
    for (size_t i = 0; i < 2 * half_; ++i) {
      Vector& to = (i % 2 ? im : re)[reversed_[i / 2]].v;
      to = i >= length() ? Vector{}
                         : window_[i] * Vector{starts[0][i], starts[1][i], starts[2][i], starts[3][i],
                                               starts[4][i], starts[5][i], starts[6][i], starts[7][i]};
    }
    transform(re, im);
    for (size_t bin = 0; bin <= half_; ++bin) {
      const size_t a = bin & (half_ - 1), b = (half_ - bin) & (half_ - 1);
      const Vector odd_re = im[a].v + im[b].v, odd_im = re[b].v - re[a].v;
      const Vector x = re[a].v + re[b].v + odd_re * cosines_[bin] - odd_im * sines_[bin];
      const Vector y = im[a].v - im[b].v + odd_re * sines_[bin] + odd_im * cosines_[bin];
      power[bin].v = (x * x + y * y) * 0.25f;
    }
    for (size_t filter = 0, at = 0; filter < filters_; ++filter) {
      Vector sum = {};
      for (; at < tap_ends_[filter]; ++at) sum += power[taps_[at].bin].v * taps_[at].weight;
      for (size_t lane = 0; lane < frames; ++lane) powers[lane * filters_ + filter] = sum[lane];
    }
  }

  WFST_INLINE void butterfly(Complex& a, Complex& b, size_t angle) const {
    const float c = cosines_[angle], s = sines_[angle];
    const Vector x = b.re * c - b.im * s, y = b.re * s + b.im * c;
    b = {a.re - x, a.im - y};
    a = {a.re + x, a.im + y};
  }

  // Two stages at a time, while four points are in registers.
  WFST_INLINE void transform(Lanes* __restrict re, Lanes* __restrict im) const {
    size_t span = 1;
    for (; 4 * span <= half_; span *= 4)
      for (size_t k = 0, unit = half_ / span / 2; k < span; ++k)
        for (size_t at = k; at < half_; at += 4 * span) {
          Complex z[4];
          for (size_t n = 0; n < 4; ++n) z[n] = {re[at + n * span].v, im[at + n * span].v};
          butterfly(z[0], z[1], 2 * k * unit);
          butterfly(z[2], z[3], 2 * k * unit);
          butterfly(z[0], z[2], k * unit);
          butterfly(z[1], z[3], (k + span) * unit);
          for (size_t n = 0; n < 4; ++n) re[at + n * span].v = z[n].re, im[at + n * span].v = z[n].im;
        }
    for (size_t k = 0; span < half_ && k < span; ++k) {  // an odd number of stages leaves one
      Complex z[2] = {{re[k].v, im[k].v}, {re[k + span].v, im[k + span].v}};
      butterfly(z[0], z[1], 2 * k);
      for (size_t n = 0; n < 2; ++n) re[k + n * span].v = z[n].re, im[k + n * span].v = z[n].im;
    }
  }

  std::vector<float> window_;
  size_t half_, filters_;
  std::vector<size_t> reversed_;
  std::vector<float> cosines_, sines_;
  std::vector<Tap> taps_;
  std::vector<size_t> tap_ends_;  // of each filter
};

}  // namespace wfst

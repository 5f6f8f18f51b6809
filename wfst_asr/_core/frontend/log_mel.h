// A neural model's whole front end, from samples to rows.
//
// Meaning: the bank's first filters are the mean's bands. If it has more, each row ends with their
// mean level in decibels, by which a stream detects speech without a second FFT.
#pragma once

#include "frontend/filter_bank.h"
#include "frontend/framer.h"
#include "frontend/running_mean.h"

namespace wfst {

class LogMel {
 public:
  LogMel(Framer framer, std::shared_ptr<FilterBank> bank, RunningMean mean)
      : framer_(std::move(framer)), bank_(std::move(bank)), mean_(std::move(mean)) {
    require(framer_.length == bank_->length() && mean_.bands() <= bank_->filters(),
            "the parts of the front end do not fit each other");
  }
  size_t width() const { return mean_.bands() + 1 + (bank_->filters() > mean_.bands()); }

  WFST_WIDEST_VECTORS
  std::vector<float> feed(const float* samples, size_t count, bool last) {
    const size_t bands = mean_.bands(), filters = bank_->filters();
    std::vector<float> rows, signal, powers;
    rows.reserve((count / framer_.step + 4) * width());
    do {
      const size_t taken = std::min(count, kFramesAtOnce * framer_.step);
      const size_t frames = framer_.feed(samples, taken, last && taken == count, signal);
      powers.resize(frames * filters);
      bank_->apply(signal.data(), framer_.step, frames, powers.data());
      for (size_t t = 0; t < frames; ++t) {
        const float *own = &powers[t * filters], *others = own + bands;
        rows.resize(rows.size() + width());
        mean_.apply(own, &rows[rows.size() - width()]);
        if (filters > bands)
          rows.back() = kDecibelsANat / (filters - bands) *
                        sum_of(filters - bands, [=](size_t n) { return quick_log(others[n] + kFloor); });
      }
      samples += taken;
      count -= taken;
    } while (count);
    return rows;
  }

 private:
  static constexpr size_t kFramesAtOnce = 128;  // keeps them in the processor's cache
  static constexpr float kDecibelsANat = 4.3429448f, kFloor = 1e-4f;

  Framer framer_;
  std::shared_ptr<FilterBank> bank_;
  RunningMean mean_;
};

}  // namespace wfst

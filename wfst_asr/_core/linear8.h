// A linear layer with 8-bit weights.
//
// Meaning: y = W x + b, with each row x first rounded to 128 levels between its least and its
// greatest value. Seven bits cannot saturate AVX2's paired products, so every kernel sums the same
// integers, and a row's result does not depend on the rows that come with it.
// Cost: inputs times outputs for a row.
#pragma once

#include <cstring>

#include "machine.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>
#define WFST_HAS_AVX2_KERNEL
#endif

namespace wfst {

class Linear8 {
 public:
  // `weights` is [output][input], and each output's are to be multiplied by its scale.
  // With `plain`, the processor's vector instructions are not asked for.
  Linear8(const int8_t* weights, size_t inputs, std::vector<float> scales, std::vector<float> biases,
          bool plain)
      : inputs_(inputs),
        groups_((inputs + kGroup - 1) / kGroup),
        scales_(std::move(scales)),
        biases_(std::move(biases)),
        sums_(outputs()),
        packed_(panels() * groups_ * kPanel * kGroup) {
    require(inputs > 0 && inputs <= 1 << 16 && outputs() > 0 && biases_.size() == outputs(),
            "a layer needs inputs, and a scale and a bias for each output");
    for (size_t o = 0; o < outputs(); ++o)
      for (size_t i = 0; i < inputs; ++i) {
        const size_t group = o / kPanel * groups_ + i / kGroup;
        packed_[(group * kPanel + o % kPanel) * kGroup + i % kGroup] = weights[o * inputs + i];
        sums_[o] += weights[o * inputs + i];
      }
#ifdef WFST_HAS_AVX2_KERNEL
    if (!plain && __builtin_cpu_supports("avx2")) multiply_ = multiply_avx2;
#endif
  }
  size_t inputs() const { return inputs_; }
  size_t outputs() const { return scales_.size(); }

  // Row r of the input starts at x[r * step]; rows may overlap. `y` is [row][output].
  WFST_WIDEST_VECTORS
  void apply(const float* x, size_t step, size_t rows, float* y) const {
    const size_t size = inputs_, width = groups_ * kGroup;
    std::vector<uint8_t> levels(rows * width);
    std::vector<float> lows(rows), steps(rows);
    for (size_t r = 0; r < rows; ++r) {
      const float* in = x + r * step;
      float low = in[0], high = in[0];
#pragma omp simd reduction(min : low) reduction(max : high)
      for (size_t i = 0; i < size; ++i) {
        low = in[i] < low ? in[i] : low;
        high = in[i] > high ? in[i] : high;
      }
      lows[r] = low;
      steps[r] = (high - low) / 127 + 1e-20f;
      const float per_step = 1 / steps[r];
      uint8_t* out = &levels[r * width];
#pragma omp simd
      for (size_t i = 0; i < size; ++i) {
        const float level = (in[i] - low) * per_step + 0.5f;
        out[i] = uint8_t(int32_t(level < 127 ? level : 127));  // also if it is NaN
      }
    }
    for (size_t first = 0; first < outputs(); first += kPanel)
      for (size_t r = 0; r < rows; r += kRows) {
        int32_t products[kRows * kPanel];
        const size_t count = std::min(kRows, rows - r), columns = std::min(kPanel, outputs() - first);
        multiply_(&levels[r * width], count, &packed_[first * width], groups_, products);
        const float *scales = &scales_[first], *sums = &sums_[first], *biases = &biases_[first];
        for (size_t k = 0; k < count; ++k) {
          float* out = y + (r + k) * outputs() + first;
          const float its_step = steps[r + k], low = lows[r + k];
#pragma omp simd
          for (size_t o = 0; o < columns; ++o)
            out[o] = (products[k * kPanel + o] * its_step + sums[o] * low) * scales[o] + biases[o];
        }
      }
  }

 private:
  // A kernel multiplies up to kRows rows by a panel of outputs, a group of inputs at a time.
  static constexpr size_t kRows = 4, kPanel = 16, kGroup = 4;
  size_t panels() const { return (outputs() + kPanel - 1) / kPanel; }

  static void multiply_plain(const uint8_t* x, size_t rows, const int8_t* panel, size_t groups,
                             int32_t* products) {
    std::fill_n(products, rows * kPanel, 0);
    for (size_t r = 0; r < rows; ++r)
      for (size_t g = 0; g < groups; ++g)
        for (size_t o = 0; o < kPanel; ++o)
          for (size_t i = 0; i < kGroup; ++i)
            products[r * kPanel + o] +=
                x[(r * groups + g) * kGroup + i] * panel[(g * kPanel + o) * kGroup + i];
  }

#ifdef WFST_HAS_AVX2_KERNEL
  template <size_t rows>
  __attribute__((target("avx2"))) static void rows_avx2(const uint8_t* x, const int8_t* panel,
                                                        size_t groups, int32_t* products) {
    const __m256i ones = _mm256_set1_epi16(1), *weights = reinterpret_cast<const __m256i*>(panel);
    __m256i totals[2 * rows] = {};
    for (size_t g = 0; g < groups; ++g)
#pragma GCC unroll 8
      for (size_t n = 0; n < 2 * rows; ++n) {
        int32_t group;
        std::memcpy(&group, x + (n / 2 * groups + g) * kGroup, kGroup);
        const __m256i pairs = _mm256_maddubs_epi16(_mm256_set1_epi32(group),
                                                   _mm256_loadu_si256(weights + 2 * g + n % 2));
        totals[n] = _mm256_add_epi32(totals[n], _mm256_madd_epi16(pairs, ones));
      }
#pragma GCC unroll 8
    for (size_t n = 0; n < 2 * rows; ++n)
      _mm256_storeu_si256(reinterpret_cast<__m256i*>(products) + n, totals[n]);
  }
  static void multiply_avx2(const uint8_t* x, size_t rows, const int8_t* panel, size_t groups,
                            int32_t* products) {
    static constexpr decltype(&rows_avx2<1>) kernels[kRows] = {rows_avx2<1>, rows_avx2<2>,
                                                               rows_avx2<3>, rows_avx2<4>};
    kernels[rows - 1](x, panel, groups, products);
  }
#endif

  size_t inputs_, groups_;
  std::vector<float> scales_, biases_, sums_;
  std::vector<int8_t> packed_;  // [panel][group][output][input]
  decltype(&multiply_plain) multiply_ = multiply_plain;
};

}  // namespace wfst

// A linear layer with 8-bit weights.
//
// Meaning: y = W x + b, with each row x first rounded to 128 levels between its least and its
// greatest value. So a row's result does not depend on the rows that come with it.
// Cost: inputs times outputs for a row.
#pragma once

#include <numeric>

#include "neural/products8.h"
#include "frontend/vector_math.h"

namespace wfst {

class Linear8 {
 public:
  // `weights` is [output][input], and each output's are to be multiplied by its scale.
  Linear8(const int8_t* weights, size_t inputs, std::vector<float> scales, std::vector<float> biases,
          products8::Kernel kernel)
      : inputs_(inputs),
        outputs_(scales.size()),
        groups_((inputs + kGroup - 1) / kGroup),
        scales_(std::move(scales)),
        biases_(std::move(biases)),
        multiply_(kernel) {
    require(inputs > 0 && inputs <= 1 << 16 && outputs_ > 0 && biases_.size() == outputs_,
            "a layer needs inputs, and a scale and a bias for each output");
    const size_t panels = (outputs_ + kPanel - 1) / kPanel;
    for (auto* values : {&scales_, &biases_, &sums_}) values->resize(panels * kPanel);
    packed_.resize(panels * groups_);
    std::vector<int8_t> row(groups_ * kGroup);
    for (size_t o = 0; o < outputs_; ++o) {
      std::copy_n(weights + o * inputs, inputs, row.begin());
      sums_[o] = float(std::accumulate(row.begin(), row.end(), 0));
      for (size_t g = 0; g < groups_; ++g)
        std::memcpy(packed_[o / kPanel * groups_ + g].weights[o % kPanel], &row[g * kGroup], kGroup);
    }
  }
  size_t inputs() const { return inputs_; }
  size_t outputs() const { return outputs_; }

  // Row r of the input starts at x[r * step]; rows may overlap. `y` is [row][output].
  // No output is below `floor`, so 0 rectifies them.
  WFST_WIDEST_VECTORS
  void apply(const float* x, size_t step, size_t rows, float* y, float floor = -kInfinity) const {
    const size_t width = groups_ * kGroup;
    std::vector<uint8_t> levels(rows * width);
    std::vector<Range> ranges(rows);
    for (size_t r = 0; r < rows; ++r) ranges[r] = round(x + r * step, inputs_, &levels[r * width]);
    for (size_t first = 0; first < outputs_; first += kPanel)
      for (size_t r = 0; r < rows; r += kRows) {
        alignas(64) products8::Products products[kRows];
        const size_t count = std::min(kRows, rows - r), columns = std::min(kPanel, outputs_ - first);
        multiply_(&levels[r * width], count, &packed_[first / kPanel * groups_], groups_, products);
        const float *scales = &scales_[first], *sums = &sums_[first], *biases = &biases_[first];
        for (size_t k = 0; k < count; ++k) {
          float spare[kPanel], *place = y + (r + k) * outputs_ + first;
          float* out = columns == kPanel ? place : spare;
          const float low = ranges[r + k].low, its_step = ranges[r + k].step;
#pragma omp simd
          for (size_t o = 0; o < kPanel; ++o) {
            const float value = (products[k][o] * its_step + sums[o] * low) * scales[o] + biases[o];
            out[o] = value > floor ? value : floor;
          }
          if (out == spare) std::copy_n(spare, columns, place);
        }
      }
  }

 private:
  static constexpr size_t kRows = products8::kRows, kPanel = products8::kPanel, kGroup = products8::kGroup;
  struct Range {
    float low, step;
  };

  WFST_INLINE static Range round(const float* in, size_t size, uint8_t* out) {
    const auto [low, high] = extremes(in, size);
    const float step = (high - low) / 127 + 1e-20f, per_step = 1 / step, least = low;
#pragma omp simd
    for (size_t i = 0; i < size; ++i) {
      const float level = (in[i] - least) * per_step + 0.5f;
      out[i] = uint8_t(int32_t(level < 127 ? level : 127));  // also if it is NaN
    }
    return {low, step};
  }

  size_t inputs_, outputs_, groups_;
  std::vector<float> scales_, biases_, sums_;
  std::vector<products8::Group> packed_;  // [panel][group]
  products8::Kernel multiply_;
};

}  // namespace wfst

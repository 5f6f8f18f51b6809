// From a network's last hidden layer to scores.
//
// Meaning: a column is a log posterior less its offset. The first columns are the layer's outputs,
// and the others are sums of runs of them. Every output is computed, since the sums need them all.
// Cost: the layer's, and an exponential for each output.
#pragma once

#include "neural/linear8.h"

namespace wfst {

class Posteriors {
 public:
  // Run n has the outputs from bounds[n] to bounds[n + 1].
  Posteriors(std::shared_ptr<Linear8> layer, std::vector<int64_t> bounds, std::vector<float> offsets)
      : layer_(std::move(layer)), bounds_(std::move(bounds)), offsets_(std::move(offsets)) {
    require(bounds_.size() > 1 && bounds_.front() == 0 && size_t(bounds_.back()) == layer_->outputs() &&
                std::adjacent_find(bounds_.begin(), bounds_.end(), std::greater_equal<>()) == bounds_.end() &&
                offsets_.size() == layer_->outputs() + bounds_.size() - 1,
            "the runs and the offsets do not fit the layer");
  }
  size_t inputs() const { return layer_->inputs(); }

  // `scores` is [row][wanted column].
  WFST_WIDEST_VECTORS
  void score(const float* x, size_t rows, Span<int64_t> wanted, float* scores) const {
    const size_t outputs = layer_->outputs(), runs = bounds_.size() - 1;
    std::vector<float> logits(std::min(rows, kRowsAtOnce) * outputs), logs(outputs + runs), chances(outputs);
    for (size_t r = 0; r < rows; ++r) {
      if (r % kRowsAtOnce == 0)
        layer_->apply(x + r * inputs(), inputs(), std::min(kRowsAtOnce, rows - r), logits.data());
      const float *own = &logits[r % kRowsAtOnce * outputs], best = extremes(own, outputs).second;
      float *log = logs.data(), *chance = chances.data();
#pragma omp simd
      for (size_t o = 0; o < outputs; ++o) log[o] = own[o] - best > -kRange ? own[o] - best : -kRange;
#pragma omp simd
      for (size_t o = 0; o < outputs; ++o) chance[o] = quick_exp(log[o]);
      for (size_t n = 0; n < runs; ++n)
        log[outputs + n] = std::accumulate(chance + bounds_[n], chance + bounds_[n + 1], 0.f);
      const float total = quick_log(sum_of(log + outputs, runs));
#pragma omp simd
      for (size_t n = outputs; n < outputs + runs; ++n) log[n] = quick_log(log[n]);
      for (const int64_t column : wanted) *scores++ = log[column] - total - offsets_[column];
    }
  }
  size_t columns() const { return offsets_.size(); }

 private:
  static constexpr size_t kRowsAtOnce = 16;
  static constexpr float kRange = 60;  // no posterior is taken to be further below the best, in nats

  std::shared_ptr<Linear8> layer_;
  std::vector<int64_t> bounds_;
  std::vector<float> offsets_;
};

}  // namespace wfst

// A stack of convolutional blocks that takes its input in pieces, as `ConvModule` does whole.
//
// Meaning: a row is a linear function of a window of frames. Each block convolves every channel
// over time, normalises, applies a perceptron, and adds the result to its input. Beyond both ends
// of the utterance all is zero. The rows are the same however the frames are cut into pieces.
// Cost: the number of weights for a row. A stream keeps a few rows for each block.
#pragma once

#include "neural/linear8.h"

namespace wfst {

struct ConvBlock {
  std::vector<float> taps;  // [tap][channel], oldest first, and then the biases
  size_t ahead;             // how many of them lie in the future
  std::shared_ptr<Linear8> expand, project;
};

struct ConvNet {
  ConvNet(size_t dimension, size_t stride, std::shared_ptr<Linear8> first, std::vector<ConvBlock> blocks)
      : dimension(dimension), stride(stride), first(std::move(first)), blocks(std::move(blocks)) {
    require(dimension > 0 && stride > 0 && this->first->inputs() % dimension == 0 && window() >= stride,
            "the first layer does not take whole frames");
    for (const ConvBlock& block : this->blocks)
      require(block.taps.size() % width() == 0 && block.ahead + 1 < block.taps.size() / width() &&
                  block.expand->inputs() == width() && block.project->outputs() == width() &&
                  block.project->inputs() == block.expand->outputs(),
              "the layers of a block do not fit each other");
  }
  size_t width() const { return first->outputs(); }
  size_t window() const { return first->inputs() / dimension; }
  size_t taps(const ConvBlock& block) const { return block.taps.size() / width() - 1; }

  const size_t dimension, stride;
  const std::shared_ptr<Linear8> first;
  const std::vector<ConvBlock> blocks;
};

class ConvStream {
 public:
  explicit ConvStream(std::shared_ptr<ConvNet> net)
      : net_(std::move(net)), frames_((net_->window() - net_->stride) / 2 * net_->dimension) {
    for (const ConvBlock& block : net_->blocks)
      held_.emplace_back((net_->taps(block) - 1 - block.ahead) * net_->width());
  }
  size_t dimension() const { return net_->dimension; }

  // The last block's rows that are now certain, normalised. `last` ends the utterance.
  std::vector<float> feed(const float* frames, size_t count, bool last) {
    require(!ended_ || count == 0, "the utterance has ended");
    std::vector<float> rows;
    if (std::exchange(ended_, ended_ || last)) return rows;
    do {
      const size_t taken = std::min(count, kFramesAtOnce);
      std::vector<float> x = first_layer(frames, taken, last && taken == count);
      for (size_t n = 0; n < held_.size(); ++n) apply(net_->blocks[n], held_[n], x, last && taken == count);
      normalise(x);
      rows.insert(rows.end(), x.begin(), x.end());
      frames += taken * dimension();
      count -= taken;
    } while (count);
    return rows;
  }

 private:
  static constexpr size_t kFramesAtOnce = 192;  // keeps the rows in the processor's cache

  std::vector<float> first_layer(const float* frames, size_t count, bool last) {
    const size_t stride = net_->stride, overlap = net_->window() - stride;
    frames_.insert(frames_.end(), frames, frames + count * dimension());
    if (last) frames_.resize(frames_.size() + (overlap - overlap / 2 + stride - 1) * dimension());
    const size_t rows = (std::max(frames_.size() / dimension(), overlap) - overlap) / stride;
    std::vector<float> x(rows * net_->width());
    net_->first->apply(frames_.data(), stride * dimension(), rows, x.data());
    drop(frames_, rows * stride * dimension());
    return x;
  }

  WFST_WIDEST_VECTORS
  void apply(const ConvBlock& block, std::vector<float>& held, std::vector<float>& x, bool last) const {
    const size_t width = net_->width(), taps = net_->taps(block);
    held.insert(held.end(), x.begin(), x.end());
    if (last) held.resize(held.size() + block.ahead * width);
    const size_t rows = std::max(held.size() / width + 1, taps) - taps;
    x.resize(rows * width);
    for (size_t r = 0; r < rows; ++r) {
      float* out = std::copy_n(&block.taps[taps * width], width, &x[r * width]) - width;
      for (size_t tap = 0; tap < taps; ++tap) {
        const float *in = &held[(r + tap) * width], *weights = &block.taps[tap * width];
#pragma omp simd
        for (size_t c = 0; c < width; ++c) out[c] += in[c] * weights[c];
      }
    }
    normalise(x);
    const std::unique_ptr<float[]> hidden(new float[rows * block.expand->outputs()]);
    block.expand->apply(x.data(), width, rows, hidden.get(), 0);
    block.project->apply(hidden.get(), block.expand->outputs(), rows, x.data());
    const float* own = held.data() + (taps - 1 - block.ahead) * width;
    for (size_t i = 0; i < x.size(); ++i) x[i] += own[i];
    drop(held, rows * width);
  }

  WFST_WIDEST_VECTORS
  void normalise(std::vector<float>& rows) const {
    const size_t width = net_->width();
    for (float* row = rows.data(); row != rows.data() + rows.size(); row += width) {
      const float mean = sum_of(row, width) / width;
      const float squares = sum_of(width, [=](size_t c) { return (row[c] - mean) * (row[c] - mean); });
      const float scale = 1 / std::sqrt(squares / width + 1e-5f);
      for (size_t c = 0; c < width; ++c) row[c] = (row[c] - mean) * scale;
    }
  }

  // Also gives the memory back, since a server has many streams that wait.
  static void drop(std::vector<float>& values, size_t count) {
    values = std::vector<float>(values.begin() + count, values.end());
  }

  std::shared_ptr<ConvNet> net_;
  std::vector<float> frames_;
  std::vector<std::vector<float>> held_;
  bool ended_ = false;
};

}  // namespace wfst

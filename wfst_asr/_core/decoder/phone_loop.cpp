#include "decoder/phone_loop.h"

namespace wfst {

constexpr float kWorstScore = -1e6f;  // the loop must survive where someone's scores are impossible

PhoneLoop::PhoneLoop(const HmmSet& hmms, Span<float> costs, size_t start, float scale)
    : plain(hmms, 1), bigram(costs.empty() ? 0 : plain.phones * plain.lanes, kInfinity), pauses(hmms.pauses()),
      start(start), tied_states(hmms.tied_states()), scale(scale) {
  require(start < plain.phones && (costs.empty() || costs.size() == plain.phones * plain.phones) && scale > 0,
          "the loop needs plain HMMs, a cost for each pair of them, and a positive scale");
  for (size_t phone = 0; phone < plain.phones && !costs.empty(); ++phone)
    std::copy_n(costs.first + phone * plain.phones, plain.phones, &bigram[phone * plain.lanes]);
}

WFST_WIDEST_VECTORS
void PhoneLoop::margins(const float* scores, size_t frames, float* found) const {
  const size_t lanes = plain.lanes, size = plain.size;
  const float *stay = plain.stay.data(), *step = plain.step.data(), *skip = plain.skip.data(),
              *exit = plain.exit.data();
  const float toll = std::log(float(plain.phones));
  const auto less_least = [size](float* costs) {
    const float best = lesser(least(costs, size), -kWorstScore);
    in_lanes(size, [=](size_t i) { costs[i] -= best; });
  };
  std::vector<float> all_fits(frames * size, kInfinity), all_before(frames * size), rows(2 * size + 2 * lanes);
  for (size_t t = 0; t < frames; ++t) {
    float *fits = &all_fits[t * size], *before = &all_before[t * size];
    for (size_t row = 0; row < size; row += lanes)
      for (size_t at = row; at < row + plain.phones; ++at)
        fits[at] = scale * lesser(-scores[t * tied_states + plain.tied[at]], -kWorstScore);
    less_least(fits);
    if (t > 0) {
      const float* old = before - size;
      const float entry = toll + folded(size, kInfinity, [=](size_t i) { return old[i] + exit[i]; },
                                        [](float x, float y) { return lesser(x, y); });
      for (size_t i = 0; i < size; ++i) before[i] = old[i] + stay[i];
      for (size_t i = 0; i < lanes; ++i) before[i] = lesser(before[i], entry);
      for (size_t i = 0; i + lanes < size; ++i) before[i + lanes] = lesser(before[i + lanes], old[i] + step[i]);
      for (size_t i = 0; i + 2 * lanes < size; ++i)
        before[i + 2 * lanes] = lesser(before[i + 2 * lanes], old[i] + skip[i]);
    }
    in_lanes(size, [=](size_t i) { before[i] += fits[i]; });
    less_least(before);
  }

  float *through = rows.data(), *after = through + size;  // no move reaches its last two rows
  for (size_t t = frames; t-- > 0;) {
    const float *fits = &all_fits[t * size], *before = &all_before[t * size];
    in_lanes(size, [=](size_t i) { through[i] = before[i] + after[i]; });
    less_least(through);
    for (size_t i = size; i-- > lanes;) through[i - lanes] = lesser(through[i - lanes], through[i]);
    for (size_t phone = 0; phone < plain.phones; ++phone) found[t * plain.phones + phone] = through[phone] / scale;
    in_lanes(size, [=](size_t i) { after[i] += fits[i]; });
    less_least(after);
    const float entry = toll + least(after, lanes);
    in_lanes(size, [=](size_t i) {
      after[i] = lesser(lesser(stay[i] + after[i], step[i] + after[i + lanes]),
                        lesser(skip[i] + after[i + 2 * lanes], exit[i] + entry));
    });
  }
}

LoopSearch::LoopSearch(std::shared_ptr<const PhoneLoop> loop, Span<int32_t> columns, float beam)
    : loop_(std::move(loop)), beam_(beam), fits_(loop_->plain.size, kInfinity), costs_(fits_),
      exits_(loop_->plain.lanes) {
  require(columns.size() >= loop_->tied_states, "each tied state of the loop needs a column");
  for (int32_t tied : loop_->plain.tied) {
    columns_.push_back(columns.first[tied]);
    require(columns_.back() >= 0, "a column is negative");
    least_columns_ = std::max(least_columns_, size_t(columns_.back()) + 1);
  }
  if (loop_->bigram.empty()) return;
  const float* first = &loop_->bigram[loop_->start * exits_.size()];
  entries_.assign(first, first + exits_.size());
}

WFST_WIDEST_VECTORS
void LoopSearch::pass_frame(const float* scores) {
  const PlainHmms& plain = loop_->plain;
  const size_t lanes = plain.lanes, size = plain.size;
  const float scale = loop_->scale;
  float *fits = fits_.data(), *costs = costs_.data(), *exits = exits_.data(), *entries = entries_.data();
  float pause = kInfinity;
  for (size_t row = 0; row < size; row += lanes) {
    for (size_t at = row; at < row + plain.phones; ++at) fits[at] = lesser(-scores[columns_[at]], -kWorstScore);
    for (size_t phone : loop_->pauses) pause = lesser(pause, fits[row + phone]);
  }
  const float best_fit = least(fits, size);
  if (loop_->bigram.empty())
    return totals_.push_back({totals_.back().loop - best_fit, totals_.back().pause - pause});

  // Last state first, so that each still sees the old costs of those before it.
  const float *stay = plain.stay.data(), *step = plain.step.data(), *skip = plain.skip.data();
  for (size_t row = size; row > 0;) {
    row -= lanes;
    float* own = costs + row;
    in_lanes(lanes, [=](size_t i) { own[i] += stay[row + i]; });
    if (row == 0) in_lanes(lanes, [=](size_t i) { own[i] = lesser(own[i], entries[i]); });
    for (const auto& [back, move] : {std::pair(lanes, step), std::pair(2 * lanes, skip)})
      if (row >= back)
        in_lanes(lanes, [=, from = row - back, move = move](size_t i) {
          own[i] = lesser(own[i], costs[from + i] + move[from + i]);
        });
    in_lanes(lanes, [=](size_t i) { own[i] += scale * (fits[row + i] - best_fit); });
  }
  const float best = lesser(least(costs, size), -kWorstScore);
  in_lanes(size, [=](size_t i) { costs[i] -= best; });
  totals_.push_back({totals_.back().loop - best_fit - double(best) / scale, totals_.back().pause - pause});

  in_lanes(lanes, [=](size_t i) { exits[i] = entries[i] = kInfinity; });
  const float* exit = plain.exit.data();
  for (size_t row = 0; row < size; row += lanes)
    in_lanes(lanes, [=](size_t i) { exits[i] = lesser(exits[i], costs[row + i] + exit[row + i]); });
  const float cutoff = least(exits, lanes) + beam_;
  for (size_t phone = 0; phone < plain.phones; ++phone) {
    const float left = exits[phone], *next = &loop_->bigram[phone * lanes];
    if (left < cutoff) in_lanes(lanes, [=](size_t i) { entries[i] = lesser(entries[i], left + next[i]); });
  }
}

void LoopSearch::advance(const float* scores, size_t frames, size_t columns) {
  require(columns >= least_columns_, "the scores lack columns that the loop needs");
  for (size_t t = 0; t < frames; ++t) pass_frame(scores + t * columns);
}

}  // namespace wfst

// Viterbi search of a loop of phones without context, which keeps costs and no paths.
//
// Meaning: for each frame, the log-likelihood of the best path so far, and the sum so far of the
// best score that a pause has on each frame. The loop's weights count as log-likelihoods after
// division by the scale. Of the paths that leave a phone on one frame, only those within
// the beam go on.
// Cost: a frame takes time linear in the phones, for each phone that is left on it.
#pragma once

#include "decoder/plain_hmms.h"

namespace wfst {

struct PhoneLoop {
  // `bigram` is [phone][next phone]. A path begins as if after the phone `start`.
  // Without a bigram, any state may follow any other for nothing: that is CTC's greedy path.
  PhoneLoop(const HmmSet& hmms, Span<float> bigram, size_t start, float scale);

  // For each frame and phone, how much less likely than the best path over all these frames is
  // the best that is then in that phone, as a log. All ways from one phone into another weigh
  // alike, and paths may begin and end anywhere. The scores have a column for each tied state.
  void margins(const float* scores, size_t frames, float* found) const;

  PlainHmms plain;
  std::vector<float> bigram;  // in rows of plain.lanes
  std::vector<size_t> pauses;
  size_t start, tied_states;
  float scale;
};

class LoopSearch {
 public:
  struct Totals {
    double loop, pause;
  };

  // Tied state i is in column columns[i] of the scores.
  LoopSearch(std::shared_ptr<const PhoneLoop> loop, Span<int32_t> columns, float beam);
  void advance(const float* scores, size_t frames, size_t columns);
  // Before the first frame, and after each.
  const std::vector<Totals>& totals() const { return totals_; }

 private:
  void pass_frame(const float* scores);

  std::shared_ptr<const PhoneLoop> loop_;
  float beam_;
  size_t least_columns_ = 0;
  std::vector<int32_t> columns_;      // [state][phone]
  std::vector<float> fits_, costs_;   // the same, each less its best
  std::vector<float> exits_, entries_;  // [phone]
  std::vector<Totals> totals_{{0, 0}};
};

}  // namespace wfst

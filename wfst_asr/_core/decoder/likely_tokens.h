// The few tokens that a frame of a CTC model makes likely.
//
// Meaning: a token that scores more than the beam below the frame's best is impossible on that
// frame. The blank never is, so some path always survives.
// Cost: a frame takes time linear in the columns.
#pragma once

#include "decoder/hmm_set.h"

namespace wfst {

class LikelyTokens {
 public:
  LikelyTokens(const HmmSet& hmms, float beam) : hmms_(hmms), beam_(beam) {}
  bool is_on() const { return hmms_.blank() != kNone && beam_ < kInfinity; }

  // Gives the unlikely columns an infinite cost. Returns whether the blank alone is likely.
  bool choose(const float* scores, float top, const std::vector<int32_t>& tied_states, float* costs) {
    const float least = top - beam_;
    size_t count = 0;
    labels_.clear();
    for (size_t column = 0; column < tied_states.size(); ++column) {
      const int32_t tied = tied_states[column];
      if ((scores[column] < least && tied != hmms_.blank()) || tied >= hmms_.tied_states()) {
        costs[column] = kInfinity;
        continue;
      }
      const std::vector<Label>& own = hmms_.beginning_with(tied);
      labels_.insert(labels_.end(), own.begin(), own.end());
      count += tied == hmms_.blank() && costs[column] < kInfinity ? 1 : 2;
    }
    std::sort(labels_.begin(), labels_.end());
    return count == 1;
  }
  // Those of the HMMs that may begin on this frame, in rising order.
  const std::vector<Label>& labels() const { return labels_; }

 private:
  const HmmSet& hmms_;
  float beam_;
  std::vector<Label> labels_;
};

}  // namespace wfst

// The few tokens that a frame of a CTC model makes likely.
//
// Meaning: a token that scores more than the beam below the frame's best is impossible on that
// frame. The blank never is, so some path always survives. But all survivors may be inside a word
// that was not said, and would then take the following words for blanks. So when no path can use
// a frame's likely tokens, the next few frames that are no blanks allow every token.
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
    float least = top - beam_;
    const auto blank = std::find(tied_states.begin(), tied_states.end(), hmms_.blank());
    const float blank_score = blank == tied_states.end() ? top : scores[blank - tied_states.begin()];
    blank_shortfall_ = blank_score < least ? top - blank_score : kInfinity;
    if (blank_score < least && open_frames_ > 0) {
      --open_frames_;
      least = -kInfinity;
    }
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
  // Takes how much the best path's cost rose on that frame, in the units of the scores.
  void note_rise(float rise) {
    if (rise >= 0.99f * blank_shortfall_) open_frames_ = kOpenFrames;
  }
  void restart() { open_frames_ = 0; }
  // Those of the HMMs that may begin on this frame, in rising order.
  const std::vector<Label>& labels() const { return labels_; }

 private:
  static constexpr int kOpenFrames = 4;

  const HmmSet& hmms_;
  float beam_;
  float blank_shortfall_ = kInfinity;  // on the last frame, unless the blank was likely there
  int open_frames_ = 0;
  std::vector<Label> labels_;
};

}  // namespace wfst

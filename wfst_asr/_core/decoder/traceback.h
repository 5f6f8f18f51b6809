// What happened along each path, and when. Kept apart from the path table, because times are no
// part of a path's identity.
#pragma once

#include "fst/machine.h"

namespace wfst {

// A path left an HMM, wrote an output, or (in a lattice) absorbed a rival.
struct Step {
  double cost;  // of the path up to here
  int32_t previous;
  int32_t frame;  // frames consumed when the last HMM was left
  Label hmm, output;
  float weights = 0;  // the part of the cost since the previous step that is not acoustic
  int32_t rival = kNone;  // another way to get here ...
  float rival_excess = 0;  // ... which costs this much more
  float rival_weights = 0;  // what `weights` is on the way from the rival
};

class Traceback {
 public:
  static constexpr int32_t kOrigin = 0;

  Traceback() { steps_.reserve(1 << 8); }
  void clear() { steps_.assign(1, {0, kNone, 0, kEpsilon, kEpsilon}); }
  size_t size() const { return steps_.size(); }
  const std::vector<Step>& steps() const { return steps_; }

  int32_t add(const Step& step) {
    steps_.push_back(step);
    return int32_t(steps_.size()) - 1;
  }

  // The steps from the origin to `last` that carry a label.
  std::vector<Step> path_to(int32_t last) const {
    std::vector<Step> path;
    for (int32_t at = last; at != kOrigin; at = steps_[at].previous)
      if (steps_[at].hmm || steps_[at].output) path.push_back(steps_[at]);
    std::reverse(path.begin(), path.end());
    return path;
  }

  // For each step: how many of the outputs that `counts` on the way to `last` begin its own way.
  template <class Counts>
  std::vector<int32_t> shared_outputs(int32_t last, Counts counts) const {
    std::vector<Label> outputs;
    for (const Step& step : path_to(last))
      if (step.output && counts(step.output)) outputs.push_back(step.output);
    std::vector<int32_t> shared(steps_.size());  // complemented once an output has differed
    for (size_t at = 1; at < steps_.size(); ++at) {
      const Label output = steps_[at].output;
      const int32_t n = shared[steps_[at].previous];
      const bool fits = size_t(n) < outputs.size() && outputs[n] == output;
      shared[at] = n < 0 || !output || !counts(output) ? n : fits ? n + 1 : ~n;
    }
    for (int32_t& n : shared) n = std::max(n, ~n);
    return shared;
  }

  // The HMM that was left last on the way to a step, or epsilon.
  Label last_hmm(int32_t at) const {
    while (at != kOrigin && !steps_[at].hmm) at = steps_[at].previous;
    return steps_[at].hmm;
  }

  // Cuts off the rivals that make every way to a step in `live` dearer by more than `beam`, and
  // leads paths around the steps that then say nothing.
  void cut_rivals(const std::vector<int32_t*>& live, float beam) {
    std::vector<float> excess(steps_.size(), kInfinity);
    for (const int32_t* step : live) excess[*step] = 0;
    for (size_t at = steps_.size(); at-- > 1;) {
      Step& step = steps_[at];
      if (excess[at] == kInfinity) continue;
      excess[step.previous] = std::min(excess[step.previous], excess[at]);
      if (step.rival == kNone) continue;
      const float through = excess[at] + step.rival_excess;
      if (through > beam) step.rival = kNone;
      else excess[step.rival] = std::min(excess[step.rival], through);
    }
    const auto around = [&](int32_t at) {
      const Step& step = steps_[at];
      return at == kOrigin || step.hmm || step.output || step.rival != kNone ? at : step.previous;
    };
    for (size_t at = 1; at < steps_.size(); ++at) {
      if (excess[at] == kInfinity) continue;
      Step& step = steps_[at];
      step.previous = around(step.previous);
      if (step.rival != kNone) step.rival = around(step.rival);
    }
  }

  // Drops the steps that do not lead to one in `live`, and renumbers those.
  // Steps only point to older steps, so one sweep marks and one compacts.
  void collect(const std::vector<int32_t*>& live) {
    std::vector<int32_t> moved(steps_.size(), kNone);
    for (const int32_t* step : live) moved[*step] = 0;
    moved[kOrigin] = kOrigin;
    for (size_t at = steps_.size(); at-- > 1;) {
      if (moved[at] == kNone) continue;
      moved[steps_[at].previous] = 0;
      if (steps_[at].rival != kNone) moved[steps_[at].rival] = 0;
    }
    int32_t kept = 1;
    for (size_t at = 1; at < steps_.size(); ++at) {
      if (moved[at] == kNone) continue;
      Step& step = steps_[kept] = steps_[at];
      step.previous = moved[step.previous];
      if (step.rival != kNone) step.rival = moved[step.rival];
      moved[at] = kept++;
    }
    steps_.resize(kept);
    for (int32_t* step : live) *step = moved[*step];
  }

 private:
  std::vector<Step> steps_;
};

}  // namespace wfst

// Frame-synchronous token passing over a network whose input labels are HMMs.
//
// Meaning: finds the cheapest paths that read one HMM state a frame. A path costs its network
// weights, its HMMs' transitions and penalties, and -acoustic_scale times its log-likelihoods.
// Pruning goes by a token's cost plus its look-ahead.
// With no pruning and no duration penalties, the n best are exact.
// Preconditions: the network is sorted by input label. A cycle of epsilon arcs that has a
// negative cost is reported as an error.
// Cost: a frame takes time linear in n and in the number of active HMMs and arcs tried.
#pragma once

#include "decoder/phone_look_ahead.h"
#include "decoder/traceback.h"

namespace wfst {

struct SearchOptions {
  float beam;            // tokens this much dearer than the frame's best are dropped
  int32_t max_active;    // the beam narrows to keep about this many HMMs
  float acoustic_scale;
  int32_t nbest;
  float lattice_beam;    // above 0, rivals this close are kept; needs nbest = 1
  float confidence_penalty;  // a word pays this share of its shortfall behind the reference
  size_t cache_bytes;    // the network forgets its cache on outgrowing this
  LookAheadOptions look_ahead;  // it prunes, and changes no cost
  float token_beam;      // for a CTC model, as in LikelyTokens; it is not scaled
};

struct Hypothesis {
  double cost;
  bool complete;  // whether it ends in a final state
  std::vector<Step> steps;
};

// The search as it stands in mid-utterance.
struct Progress {
  std::vector<Step> steps;  // of the best token
  int32_t stable;           // so many of its significant outputs are certain to stay
  // The best final state that a token is in, if any, and the states of tokens that have just said
  // its words, or likelier ones. A final state may lie past a closing tag, though more could follow.
  std::vector<State> end_states;
  float final_excess;  // how much more than the best token it costs to end in that final state
};

class Decoder {
 public:
  // `roles` gives the Role of each output label.
  static std::unique_ptr<Decoder> create(MachinePtr network, std::shared_ptr<const HmmSet> hmms,
                                         std::vector<uint8_t> roles, SearchOptions options);
  virtual ~Decoder() = default;

  // Starts an utterance.
  virtual void restart() = 0;
  // Consumes `frames` rows of log-likelihoods. Column i belongs to tied state columns[i];
  // states with no column cannot be passed.
  // With a look-ahead the search stays a few frames behind until `last`, and until then the
  // columns must not change.
  virtual void advance(const float* scores, size_t frames, Span<int32_t> columns, bool last) = 0;
  // Whether the network's cache may be emptied when it is too large. That renumbers its states,
  // so it must be off while another decoder is part of the way through the same network.
  bool may_forget = true;
  // Extends the cost, frame by frame, of a path that any speech fits, for the confidence penalty.
  virtual void extend_reference(Span<double> costs) = 0;
  // The outputs that these roles ignore do not count towards `stable`.
  virtual Progress progress(Span<uint8_t> roles) = 0;
  // The n best complete paths so far or, if there is none, the best incomplete one.
  virtual std::vector<Hypothesis> best() = 0;
  // The traceback of the complete paths. Its last step is where they all end.
  virtual std::vector<Step> lattice() = 0;
  // The number of HMMs that were active on each frame.
  virtual const std::vector<int32_t>& activity() const = 0;
};

}  // namespace wfst

// Acoustic look-ahead: what the next few frames will cost a token.
//
// Meaning: for a token in a state of some phone, and bound for a given next phone, the cost of
// its best way up to a horizon a few frames on. That way is through HMMs without context, and is
// free to take any phones after the next. The search prunes by a token's cost plus this, so it
// drops most paths before it has entered their HMMs or composed their states.
// The horizon moves every `period` frames, so that one backward pass serves them all. Frames past
// the end of the scores cost nothing.
// Preconditions: the network's units follow each other as those of C do (network/context.py).
// Cost: a pass is linear in `reach` and in the phones, once for the loop and once for each phone
// that is asked about.
#pragma once

#include "decoder/plain_hmms.h"

namespace wfst {

struct LookAheadOptions {
  float weight = 0;  // 0 turns it off
  int32_t reach = 0, period = 1;  // in frames; the reach is at least the period
};

class PhoneLookAhead {
 public:
  // What one HMM's tokens have ahead of them. Valid until the next call of of().
  struct Costs {
    const float* first;
    size_t stride;
    float operator[](int state) const { return first[state * stride]; }
  };

  PhoneLookAhead(const HmmSet& hmms, LookAheadOptions options, float acoustic_scale);

  void restart();
  // Tied state i is in column_of[i], or has no scores if that is not below `columns`. A phone
  // whose plain HMM lacks scores is taken to fit as well as the best.
  void use_columns(const std::vector<int32_t>& column_of, size_t columns);
  // Takes rows of log-likelihoods.
  void read(const float* scores, size_t frames, size_t columns);
  // How many of the frames that were read must wait for later ones.
  size_t waiting() const;
  // Moves on to the next frame that was read.
  void step();

  bool is_on() const { return options_.weight > 0; }
  bool knows(size_t phone) const { return barred_[phone] == 0; }

  Costs of(const Hmm& hmm) { return {table(hmm.phone) + hmm.next_phone, lanes_}; }
  // For the first state of a phone, by the next phone. Valid as the result of of() is.
  const float* of_first_state(size_t phone) { return table(phone); }
  // For a token that is between HMMs after this frame, and bound for this phone.
  float before(size_t phone) const { return entries_[now_ * lanes_ + phone]; }

 private:
  const float* fits(size_t frame) const { return &fits_[(first_ + frame) * size_]; }
  const float* table(size_t phone) {
    if (table_of_[phone] == kNone) add_table(phone);
    return &tables_[table_of_[phone] + now_ * size_];
  }
  void run_loop();
  void add_table(size_t phone);

  const HmmSet& hmms_;
  LookAheadOptions options_;
  float scale_;
  PlainHmms plain_;
  size_t lanes_, size_;  // as in plain_

  std::vector<std::pair<int32_t, int32_t>> sources_;  // a place in a frame's fits, and its column
  std::vector<size_t> unknown_;                       // the places that have none
  std::vector<float> fits_;    // [frame][state][phone], less the frame's best
  std::vector<float> barred_;  // infinity for the phones that have no scores
  size_t read_ = 0;            // the frames in fits_
  size_t first_ = 0, span_ = 0;  // the pass begins at this one, and its horizon is so many later
  size_t now_ = 0, steps_ = 0;   // the frame within the pass, and the frames since the restart

  std::vector<float> loop_;     // [state][phone], if any phone may follow
  std::vector<float> entries_;  // [frame of the pass][next phone]
  std::vector<float> tables_;   // for each phone asked about, [frame of the pass][state][next phone]
  std::vector<int32_t> table_of_;
  size_t tables_used_ = 0;
};

}  // namespace wfst

// From a traceback with rivals to a lattice of words and pauses.
//
// Meaning: each sentence within the beam gets one path, its best, with that path's frames and
// costs. Dearer sentences may be there too, each once, at the cost of some real path.
// Preconditions: a path writes each word before it leaves the word's last HMM, and at most one
// word further ahead, as C o L o G does. The last step is where all paths end.
// Cost: choosing among a sentence's paths is a determinisation, which can be exponential. So it
// takes the best sentences first, and stops at a size in proportion to the frames.
#pragma once

#include "decoder/traceback.h"

namespace wfst {

// States are numbered in the order of time. The first is the start and the last is the end.
struct WordArc {
  double cost;
  double weights;  // the part of the cost that is not acoustic
  int32_t source, target;
  Label word;          // kEpsilon for a pause, and for the way to the end
  int32_t start, end;  // frames
};

enum Boundary : uint8_t { kNoBoundary, kEndsWord, kEndsPause };

// For each step, `words` has the word that it writes and `boundaries` what it ends.
// The arcs are sorted by source.
std::vector<WordArc> word_lattice(Span<Step> steps, const Label* words, const uint8_t* boundaries,
                                  double beam);

}  // namespace wfst

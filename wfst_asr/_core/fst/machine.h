// The one view that every algorithm here has of a weighted transducer.
//
// Weights are costs in the tropical semiring and label 0 is epsilon, as in OpenFst.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <stdexcept>
#include <utility>
#include <vector>

// Compiles a function for several vector widths, of which the loader picks the best.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && \
    !defined(__SANITIZE_ADDRESS__)
#define WFST_WIDEST_VECTORS __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define WFST_WIDEST_VECTORS
#endif

namespace wfst {

using Label = int32_t;
using State = int32_t;

constexpr Label kEpsilon = 0;
constexpr int32_t kNone = -1;
constexpr float kInfinity = std::numeric_limits<float>::infinity();

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// False for NaN and minus infinity, which would poison every sum that they enter.
inline bool is_cost(float weight) { return weight > -kInfinity; }

// Laid out as OpenFst's StdArc, so that its files can be used in place.
struct Arc {
  Label input, output;
  float weight;
  State next;
};

template <class T>
struct Span {
  const T *first = nullptr, *last = nullptr;
  const T* begin() const { return first; }
  const T* end() const { return last; }
  size_t size() const { return last - first; }
  bool empty() const { return first == last; }
};
using Arcs = Span<Arc>;

// The arcs that have `label` on one side. They must be sorted by that side.
template <Label Arc::*side>
Arcs matching(Arcs arcs, Label label) {
  const Arc* first = std::partition_point(arcs.first, arcs.last,
                                          [=](const Arc& arc) { return arc.*side < label; });
  const Arc* last = first;
  while (last != arcs.last && last->*side == label) ++last;
  return {first, last};
}

class Machine {
 public:
  Machine() = default;
  Machine(const Machine&) = delete;
  virtual ~Machine() = default;

  // kNone for a machine with no states.
  virtual State start() = 0;
  // kInfinity for a state that is not final.
  virtual float final_weight(State state) = 0;
  // Valid until the next forget().
  virtual Arcs arcs(State state) = 0;
  // For a reader that keeps what it needs of them: valid only until `scratch` changes.
  virtual Arcs peek(State state, std::vector<Arc>& /*scratch*/) { return arcs(state); }
  // As peek(), but only the arcs that read this label. They must be sorted by input label.
  virtual Arcs find(State state, Label input, std::vector<Arc>& /*scratch*/) {
    return matching<&Arc::input>(arcs(state), input);
  }

  virtual bool input_sorted() const = 0;
  virtual bool output_sorted() const = 0;

  // Memory that forget() can give back, that of this machine's operands included.
  virtual size_t cache_bytes() const { return 0; }
  // Drops all cached states but those in `live`, which are renumbered in place. Every other
  // state number becomes invalid, so a lazy machine serves one reader at a time.
  virtual void forget(std::vector<State>& /*live*/) {}
};
using MachinePtr = std::shared_ptr<Machine>;

}  // namespace wfst

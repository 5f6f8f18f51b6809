// The part of the core's Python face that lattices use.
#include "python/bindings.h"
#include "decoder/lattice_sums.h"
#include "decoder/word_lattice.h"

namespace wfst {
namespace {

// The arcs, if they are a lattice's, and the number of its states.
std::pair<Span<Ends>, int32_t> checked(const Matrix<const int32_t, 2>& ends, size_t costs) {
  const Ends* first = reinterpret_cast<const Ends*>(ends.data());
  const Span<Ends> arcs{first, first + ends.shape(0)};
  require(costs == arcs.size(), "each arc needs a cost");
  int32_t source = 0, last = 0;
  for (const Ends& arc : arcs) {
    require(source <= arc.source && arc.source < arc.target && size_t(arc.target) <= arcs.size(),
            "the arcs are not in order");
    source = arc.source;
    last = std::max(last, arc.target);
  }
  return {arcs, last + 1};
}

}  // namespace

void bind_lattices(nb::module_& m) {
  static_assert(sizeof(WordArc) == 40 && sizeof(Vote) == 16, "Python views these as numpy records");
  m.def("word_lattice", [](Vector<uint8_t> steps, Vector<Label> words, Vector<uint8_t> boundaries, double beam) {
    require(steps.size() == words.size() * sizeof(Step) && boundaries.size() == words.size(),
            "each step needs a word and a boundary");
    const Step* first = reinterpret_cast<const Step*>(steps.data());
    std::vector<WordArc> arcs;
    {
      nb::gil_scoped_release released;
      arcs = word_lattice({first, first + words.size()}, words.data(), boundaries.data(), beam);
    }
    return raw(arcs);
  });
  m.def("lattice_distances", [](Matrix<const int32_t, 2> ends, Vector<double> costs, bool summed) {
    const auto [arcs, states] = checked(ends, costs.size());
    const auto [before, after] = distances(arcs, costs.data(), states, summed);
    return nb::make_tuple(raw(before), raw(after));
  });
  m.def("align_paths", [](Matrix<const int32_t, 2> ends, Vector<Label> words, Vector<double> costs,
                          Vector<Label> sentence) {
    const auto [arcs, states] = checked(ends, costs.size());
    require(words.size() == arcs.size(), "each arc needs a word");
    std::vector<Vote> votes;
    {
      nb::gil_scoped_release released;
      votes = align_paths(arcs, words.data(), costs.data(), states, span(sentence));
    }
    return raw(votes);
  });
}

}  // namespace wfst

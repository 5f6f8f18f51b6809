// The part of the core's Python face that builds and reads large stored machines.
#include "python/bindings.h"
#include "fst/packed_machine.h"
#include "fst/prefix_tree.h"

namespace wfst {

void bind_stored(nb::module_& m) {
  nb::class_<PackedMachine, Machine>(m, "PackedMachine")
      .def("__init__", [](PackedMachine* self, State start, Vector<float> finals, Vector<uint32_t> offsets,
                          Vector<uint64_t> arcs, std::tuple<unsigned, unsigned, unsigned> widths) {
        auto owner = std::make_shared<std::tuple<decltype(finals), decltype(offsets), decltype(arcs)>>(
            finals, offsets, arcs);
        const auto [next, output, input] = widths;
        new (self) PackedMachine(start, span(finals), span(offsets), span(arcs), {next, output, input},
                                 std::move(owner));
      });

  m.def("prefix_tree", [](Vector<Label> labels, Vector<int64_t> ends) {
    const PrefixTree tree = prefix_tree(span(labels), span(ends));
    return nb::make_tuple(raw(tree.nodes), raw(tree.last));
  });
}

}  // namespace wfst

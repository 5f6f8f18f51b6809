// The part of the core's Python face that neural models use.
#include <nanobind/stl/string.h>

#include "python/bindings.h"
#include "neural/conv_net.h"
#include "neural/posteriors.h"

namespace wfst {

void bind_neural(nb::module_& m) {
  m.def("kernels", [] {
    std::vector<std::string> names;
    for (const auto& [name, kernel] : products8::kernels()) names.push_back(name);
    return names;
  });

  nb::class_<Linear8>(m, "Linear8")
      .def(
          "__init__",
          [](Linear8* self, Matrix<const int8_t> weights, Vector<float> scales, Vector<float> biases, size_t kernel) {
            require(weights.shape(0) == scales.size(), "each output needs a scale");
            new (self) Linear8(weights.data(), weights.shape(1), copied(scales), copied(biases),
                               products8::kernels().at(kernel).second);
          },
          "weights"_a.noconvert(), "scales"_a, "biases"_a, "kernel"_a = 0)
      .def(
          "apply",
          [](const Linear8& self, const Matrix<const float>& x, const Matrix<float>& y) {
            require(x.shape(1) == self.inputs() && y.shape(1) == self.outputs() && x.shape(0) == y.shape(0),
                    "the rows do not fit the layer");
            self.apply(x.data(), self.inputs(), x.shape(0), y.data());
          },
          "x"_a, "y"_a.noconvert(), WithoutGil());

  using Layer = std::shared_ptr<Linear8>;
  nb::class_<Posteriors>(m, "Posteriors")
      .def("__init__",
           [](Posteriors* self, Layer layer, Vector<int64_t> bounds, Vector<float> offsets) {
             new (self) Posteriors(layer, copied(bounds), copied(offsets));
           })
      .def(
          "score",
          [](const Posteriors& self, const Matrix<const float>& x, const Vector<int64_t>& wanted,
             const Matrix<float>& scores) {
            const Span<int64_t> columns = span(wanted);
            require(x.shape(1) == self.inputs() && scores.shape(0) == x.shape(0) && scores.shape(1) == wanted.size() &&
                        std::all_of(columns.begin(), columns.end(), [&](size_t c) { return c < self.columns(); }),
                    "the rows or the columns do not fit the layer");
            self.score(x.data(), x.shape(0), columns, scores.data());
          },
          "x"_a, "wanted"_a, "scores"_a.noconvert(), WithoutGil());

  nb::class_<ConvNet>(m, "ConvNet")
      .def("__init__", [](ConvNet* self, size_t dimension, size_t stride, Layer first,
                          std::vector<std::tuple<Vector<float>, size_t, Layer, Layer>> parts) {
        std::vector<ConvBlock> blocks;
        for (const auto& [taps, ahead, expand, project] : parts)
          blocks.push_back({copied(taps), ahead, expand, project});
        new (self) ConvNet(dimension, stride, first, std::move(blocks));
      });

  nb::class_<ConvStream>(m, "ConvStream")
      .def(nb::init<std::shared_ptr<ConvNet>>())
      .def("feed", [](ConvStream& self, const Matrix<const float>& frames, bool last) {
        require(frames.shape(1) == self.dimension(), "the frames do not fit the network");
        std::vector<float> rows;
        {
          nb::gil_scoped_release released;
          rows = self.feed(frames.data(), frames.shape(0), last);
        }
        return raw(rows);
      });
}

}  // namespace wfst

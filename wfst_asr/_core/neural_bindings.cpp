// The part of the core's Python face that neural models use.
#include "bindings.h"
#include "conv_net.h"
#include "running_mean.h"

namespace wfst {

void bind_neural(nb::module_& m) {
  nb::class_<RunningMean>(m, "RunningMean")
      .def("__init__", [](RunningMean* self, Vector<float> shape) { new (self) RunningMean(copied(shape)); })
      .def(
          "apply",
          [](RunningMean& self, const Matrix<const float>& logs, const Vector<float>& energies,
             const Matrix<float>& rows) {
            require(logs.shape(1) == self.bands() && rows.shape(1) == self.bands() + 1 &&
                        energies.size() == logs.shape(0) && rows.shape(0) == logs.shape(0),
                    "each frame needs its bands, an energy and a row");
            for (size_t t = 0; t < logs.shape(0); ++t) self.apply(&logs(t, 0), energies(t), &rows(t, 0));
          },
          "logs"_a, "energies"_a, "rows"_a.noconvert(), WithoutGil());

  nb::class_<Linear8>(m, "Linear8")
      .def(
          "__init__",
          [](Linear8* self, Matrix<const int8_t> weights, Vector<float> scales, Vector<float> biases, bool plain) {
            require(weights.shape(0) == scales.size(), "each output needs a scale");
            new (self) Linear8(weights.data(), weights.shape(1), copied(scales), copied(biases), plain);
          },
          "weights"_a.noconvert(), "scales"_a, "biases"_a, "plain"_a = false)
      .def(
          "apply",
          [](const Linear8& self, const Matrix<const float>& x, const Matrix<float>& y) {
            require(x.shape(1) == self.inputs() && y.shape(1) == self.outputs() && x.shape(0) == y.shape(0),
                    "the rows do not fit the layer");
            self.apply(x.data(), self.inputs(), x.shape(0), y.data());
          },
          "x"_a, "y"_a.noconvert(), WithoutGil());

  using Layer = std::shared_ptr<Linear8>;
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

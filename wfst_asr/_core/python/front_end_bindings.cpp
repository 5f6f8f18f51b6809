// The part of the core's Python face that front ends use.
#include "python/bindings.h"
#include "frontend/energy_detector.h"
#include "frontend/log_mel.h"
#include "frontend/noise_suppressor.h"

namespace wfst {
namespace {

using Strided = nb::ndarray<const float, nb::ndim<2>, nb::device::cpu>;

// As `raw`, for an array that may be written to.
nb::bytearray writable(const std::vector<float>& values) {
  return nb::bytearray(values.data(), values.size() * sizeof(float));
}

WFST_WIDEST_VECTORS
std::tuple<float, float, double> extent(const float* samples, size_t count) {
  constexpr size_t kSummedAtOnce = 4096;  // in 32 bits
  double sum = 0;
  for (size_t at = 0; at < count; at += kSummedAtOnce)
    sum += sum_of(samples + at, std::min(kSummedAtOnce, count - at));
  const auto [low, high] = extremes(samples, count);
  return {low, high, sum};
}

}  // namespace

void bind_front_end(nb::module_& m) {
  m.def("extent", [](const Vector<float>& samples) { return extent(samples.data(), samples.size()); });

  nb::class_<Framer>(m, "Framer")
      .def(nb::init<size_t, size_t, float, bool>())
      .def("feed", [](Framer& self, const Vector<float>& samples, bool last) {
        std::vector<float> signal;
        const size_t frames = self.feed(samples.data(), samples.size(), last, signal);
        return std::make_tuple(frames, writable(signal));
      });

  nb::class_<FilterBank>(m, "FilterBank")
      .def("__init__",
           [](FilterBank* self, Vector<float> window, Matrix<const float> weights) {
             require(weights.shape(1) > 1, "the filters need bins");
             new (self) FilterBank(copied(window), weights.data(), weights.shape(0), weights.shape(1));
           })
      .def(
          "apply",
          [](const FilterBank& self, const Strided& frames, const Matrix<float>& powers) {
            require(frames.shape(1) == self.length() && (frames.stride(1) == 1 || frames.size() <= 1) &&
                        powers.shape(0) == frames.shape(0) && powers.shape(1) == self.filters(),
                    "each frame needs a row of samples and a row for its powers");
            self.apply(frames.data(), frames.stride(0), frames.shape(0), powers.data());
          },
          "frames"_a, "powers"_a.noconvert(), WithoutGil());

  nb::class_<NoiseSuppressor>(m, "NoiseSuppressor")
      .def(nb::init<size_t>())
      .def(
          "apply",
          [](NoiseSuppressor& self, const Matrix<float>& powers) {
            require(powers.shape(1) == self.bands(), "the number of bands has changed");
            for (size_t t = 0; t < powers.shape(0); ++t) self.apply(powers.data() + t * self.bands());
          },
          "powers"_a.noconvert(), WithoutGil());

  nb::class_<RunningMean>(m, "RunningMean")
      .def("__init__",
           [](RunningMean* self, Vector<float> shape, float floor) { new (self) RunningMean(copied(shape), floor); })
      .def(
          "apply",
          [](RunningMean& self, const Matrix<const float>& powers, const Matrix<float>& rows) {
            require(powers.shape(1) == self.bands() && rows.shape(1) == self.bands() + 1 &&
                        rows.shape(0) == powers.shape(0),
                    "each frame needs its bands and a row");
            for (size_t t = 0; t < powers.shape(0); ++t) self.apply(&powers(t, 0), &rows(t, 0));
          },
          "powers"_a, "rows"_a.noconvert(), WithoutGil());

  nb::class_<LogMel>(m, "LogMel")
      .def(nb::init<Framer, std::shared_ptr<FilterBank>, RunningMean>())
      .def_prop_ro("width", &LogMel::width)
      .def("feed", [](LogMel& self, const Vector<float>& samples, bool last) {
        std::vector<float> rows;
        {
          nb::gil_scoped_release released;
          rows = self.feed(samples.data(), samples.size(), last);
        }
        return writable(rows);
      });

  nb::class_<EnergyDetector>(m, "EnergyDetector")
      .def(nb::init<size_t, float, float, float>())
      .def("feed", [](EnergyDetector& self, const Strided& frames, size_t column, float per_db) {
        require(column < frames.shape(1), "the frames have no such column");
        std::vector<float> energies(frames.shape(0));
        for (size_t t = 0; t < energies.size(); ++t) energies[t] = frames(t, column) / per_db;
        return raw(self.feed(energies));
      });
}

}  // namespace wfst

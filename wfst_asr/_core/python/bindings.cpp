// The Python face of the core; _core.pyi describes it. Long calls release the GIL.
#include "python/bindings.h"

#include "decoder/chain.h"
#include "decoder/decoder.h"
#include "fst/late_compose.h"
#include "fst/look_ahead.h"
#include "decoder/phone_loop.h"
#include "fst/rule_stack.h"
#include "decoder/run_lengths.h"

using namespace wfst;

namespace {

using ArcTuple = std::tuple<Label, Label, float, State>;

// A machine written in Python. Its states are the integers that it chooses.
class PythonMachine : public LazyMachine {
 public:
  explicit PythonMachine(nb::object source) : source_(std::move(source)) {}

 private:
  std::optional<Key> start_key() override {
    nb::gil_scoped_acquire gil;
    return Key{nb::cast<State>(source_.attr("start")()), 0, 0};
  }
  float final_of(Key key) override {
    nb::gil_scoped_acquire gil;
    const float weight = nb::cast<float>(source_.attr("final_weight")(key.a));
    require(is_cost(weight), "a final weight is NaN or minus infinity");
    return weight;
  }
  void expand(Key key, std::vector<Move>& moves) override {
    nb::gil_scoped_acquire gil;
    for (nb::handle item : source_.attr("arcs")(key.a)) {
      const auto [input, output, weight, next] = nb::cast<ArcTuple>(item);
      require(input >= 0 && output >= 0 && is_cost(weight), "an arc has a bad label or weight");
      moves.push_back({input, output, weight, {next, 0, 0}});
    }
  }
  size_t operand_bytes() const override { return 0; }
  void forget_operands(std::vector<Key>&) override {}

  nb::object source_;
};

void bind_machines(nb::module_& m) {
  nb::class_<Machine>(m, "Machine")
      .def("start", &Machine::start)
      .def("final_weight", &Machine::final_weight)
      .def("arcs",
           [](Machine& self, State state) {
             std::vector<ArcTuple> arcs;
             for (const Arc& a : self.arcs(state)) arcs.emplace_back(a.input, a.output, a.weight, a.next);
             return arcs;
           })
      .def_prop_ro("cache_bytes", &Machine::cache_bytes)
      .def("write_out", [](Machine& self, size_t max_states) -> nb::object {
        std::optional<Expansion> all;
        {
          nb::gil_scoped_release released;
          all = write_out(self, max_states);
        }
        if (!all) return nb::none();
        return nb::make_tuple(raw(all->finals), raw(all->offsets), raw(all->arcs));
      });

  nb::class_<StoredMachine, Machine>(m, "StoredMachine")
      .def("__init__", [](StoredMachine* self, State start, Vector<float> finals,
                          Vector<int64_t> offsets, Matrix<const int32_t, 4> arcs) {
        const Arc* first = reinterpret_cast<const Arc*>(arcs.data());
        auto owner = std::make_shared<std::tuple<decltype(finals), decltype(offsets), decltype(arcs)>>(
            finals, offsets, arcs);
        new (self) StoredMachine(start, span(finals), span(offsets), {first, first + arcs.shape(0)},
                                 std::move(owner));
      });

  nb::class_<LazyMachine, Machine>(m, "LazyMachine")
      .def_prop_ro("expansions", &LazyMachine::expansions)
      .def("count_in", &LazyMachine::count_in);
  nb::class_<Tally>(m, "Tally")
      .def(nb::init<>())
      .def_prop_ro("count", [](const Tally& self) { return self.count.load(); });
  nb::class_<PythonMachine, LazyMachine>(m, "PythonMachine").def(nb::init<nb::object>());
  nb::class_<Composition, LazyMachine>(m, "Composition").def(nb::init<MachinePtr, MachinePtr>());
  nb::class_<Forest>(m, "Forest").def(nb::init<std::shared_ptr<StoredMachine>>());
  nb::class_<LookAheadComposition, LazyMachine>(m, "LookAheadComposition")
      .def(nb::init<std::shared_ptr<Forest>, MachinePtr, bool>(), "left"_a, "right"_a,
           "leading_links"_a = true);
  nb::class_<UnigramTree>(m, "UnigramTree").def(nb::init<StoredMachine&, Machine&, Label, Label>());
  nb::class_<LateComposition, LazyMachine>(m, "LateComposition")
      .def(nb::init<std::shared_ptr<UnigramTree>, MachinePtr, bool>());
  nb::class_<RuleStack, LazyMachine>(m, "RuleStack")
      .def("__init__", [](RuleStack* self, std::vector<MachinePtr> machines,
                          std::vector<Label> offsets, Vector<int32_t> callees, int32_t max_depth,
                          std::optional<Vector<float>> tolls) {
        new (self) RuleStack(std::move(machines), std::move(offsets), copied(callees), max_depth,
                             tolls ? copied(*tolls) : std::vector<float>());
      }, "machines"_a, "offsets"_a, "callees"_a, "max_depth"_a, "tolls"_a = nb::none());
}

void bind_search(nb::module_& m) {
  nb::class_<HmmSet>(m, "HmmSet")
      .def("__init__", [](HmmSet* self, Matrix<const int32_t, 5> units, Vector<int32_t> tied,
                          Matrix<const float, 3> costs,
                          std::vector<float> insertion, std::vector<std::vector<float>> duration,
                          std::optional<Matrix<const int32_t, 5>> plain) {
        require(costs.shape(0) == tied.size(), "each HMM state needs one row of transitions");
        require(insertion.size() == duration.size(), "each phone needs both penalties");
        std::vector<HmmState> states;
        for (size_t i = 0; i < tied.size(); ++i)
          states.push_back({tied(i), costs(i, 0), costs(i, 1), costs(i, 2)});
        std::vector<Penalties> penalties;
        for (size_t i = 0; i < insertion.size(); ++i) penalties.push_back({insertion[i], duration[i]});
        const auto as_units = [](const Matrix<const int32_t, 5>& rows) {
          const auto* first = reinterpret_cast<const HmmSet::Unit*>(rows.data());
          return Span<HmmSet::Unit>{first, first + rows.shape(0)};
        };
        new (self) HmmSet(as_units(units), std::move(states), std::move(penalties),
                          plain ? as_units(*plain) : Span<HmmSet::Unit>());
      }, "units"_a, "tied"_a, "costs"_a, "insertion"_a, "duration"_a, "plain"_a = nb::none())
      .def("use_tokens", &HmmSet::use_tokens);

  nb::class_<PhoneLoop>(m, "PhoneLoop")
      .def("__init__", [](PhoneLoop* self, const HmmSet& hmms, Vector<float> bigram, size_t start, float scale) {
        new (self) PhoneLoop(hmms, span(bigram), start, scale);
      })
      .def("margins", [](const PhoneLoop& self, const Matrix<const float>& scores) {
        require(scores.shape(1) == self.tied_states, "each tied state of the loop needs a column");
        std::vector<float> found(scores.shape(0) * self.plain.phones);
        self.margins(scores.data(), scores.shape(0), found.data());
        return raw(found);
      });
  nb::class_<LoopSearch>(m, "LoopSearch")
      .def("__init__", [](LoopSearch* self, std::shared_ptr<PhoneLoop> loop, Vector<int32_t> columns, float beam) {
        new (self) LoopSearch(std::move(loop), span(columns), beam);
      })
      .def(
          "advance",
          [](LoopSearch& self, const Matrix<const float>& scores) {
            self.advance(scores.data(), scores.shape(0), scores.shape(1));
          },
          WithoutGil())
      .def("totals", [](const LoopSearch& self, size_t last) {
        const auto& totals = self.totals();
        last = std::min(last, totals.size());
        return nb::bytes(totals.data() + totals.size() - last, last * sizeof(LoopSearch::Totals));
      });

  m.def("align_chain", [](Matrix<const int32_t, 6> chain, Matrix<const float> scores, bool best_only) {
    const auto* first = reinterpret_cast<const ChainState*>(chain.data());
    ChainAlignment found;
    {
      nb::gil_scoped_release released;
      found = align_chain({first, first + chain.shape(0)}, scores.data(), int32_t(scores.shape(0)),
                          int32_t(scores.shape(1)), best_only);
    }
    return nb::make_tuple(found.log_likelihood, raw(found.occupancies), raw(found.transitions));
  });

  nb::class_<Decoder>(m, "Decoder")
      .def_static(
          "create",
          [](MachinePtr network, std::shared_ptr<HmmSet> hmms, Vector<uint8_t> roles, float beam,
             int32_t max_active, float acoustic_scale, int32_t nbest, float lattice_beam,
             size_t cache_bytes, float confidence_penalty,
             std::tuple<float, int32_t, int32_t> look_ahead, float token_beam) {
            const auto [weight, reach, period] = look_ahead;
            return Decoder::create(network, hmms, copied(roles),
                                   {beam, max_active, acoustic_scale, nbest, lattice_beam,
                                    confidence_penalty, cache_bytes,
                                    {weight, reach, period}, token_beam});
          },
          "network"_a, "hmms"_a, "roles"_a, "beam"_a, "max_active"_a, "acoustic_scale"_a, "nbest"_a,
          "lattice_beam"_a, "cache_bytes"_a, "confidence_penalty"_a = 0.f,
          "look_ahead"_a = std::tuple(0.f, 0, 1), "token_beam"_a = kInfinity)
      .def_rw("may_forget", &Decoder::may_forget)
      .def("restart", &Decoder::restart, WithoutGil())
      .def(
          "advance",
          [](Decoder& self, const Matrix<const float>& scores, const Vector<int32_t>& columns,
             bool last) {
            require(scores.shape(1) == columns.size(), "each column of scores needs a tied state");
            self.advance(scores.data(), scores.shape(0), span(columns), last);
          },
          "scores"_a, "columns"_a, "last"_a = false, WithoutGil())
      .def("best",
           [](Decoder& self) {
             nb::list result;
             for (const Hypothesis& found : self.best())
               result.append(nb::make_tuple(found.cost, found.complete, raw(found.steps)));
             return result;
           })
      .def("extend_reference", [](Decoder& self, Vector<double> costs) { self.extend_reference(span(costs)); })
      .def("progress",
           [](Decoder& self, const Vector<uint8_t>& roles) {
             const Progress now = self.progress(span(roles));
             return nb::make_tuple(raw(now.steps), now.stable, now.end_states, now.final_excess);
           })
      .def("lattice", [](Decoder& self) { return raw(self.lattice()); })
      .def("activity", [](Decoder& self) { return raw(self.activity()); });
}

}  // namespace

NB_MODULE(_core, m) {
  static_assert(sizeof(Arc) == 16 && sizeof(Step) == 40, "Python views these as numpy records");
  nb::set_leak_warnings(false);  // a recognizer that is still alive at exit is no leak
  bind_front_end(m);
  bind_machines(m);
  bind_stored(m);
  bind_search(m);
  bind_lattices(m);
  bind_neural(m);
  m.def(
      "mix_runs",
      [](const Vector<uint8_t>& codes, const Vector<float>& palette, const Vector<int32_t>& outputs,
         const Matrix<const float>& densities, const Matrix<float>& mixed) {
        require(mixed.shape(1) == densities.shape(1), "the numbers of frames differ");
        for (int32_t row : span(outputs))
          require(row == kNone || size_t(row) < mixed.shape(0), "an output has no row");
        mix_runs(span(codes), span(palette), span(outputs), densities.data(), densities.shape(0),
                 densities.shape(1), mixed.data());
      },
      "codes"_a, "palette"_a, "outputs"_a, "densities"_a, "mixed"_a.noconvert(), WithoutGil());
}

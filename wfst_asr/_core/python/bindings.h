// What the files of bindings share.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/unique_ptr.h>
#include <nanobind/stl/vector.h>

#include "fst/machine.h"

namespace wfst {

namespace nb = nanobind;
using namespace nb::literals;

template <class T>
using Vector = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
template <class T, int columns = -1>
using Matrix = nb::ndarray<T, nb::shape<-1, columns>, nb::c_contig, nb::device::cpu>;
using WithoutGil = nb::call_guard<nb::gil_scoped_release>;

template <class T>
Span<T> span(const Vector<T>& array) {
  return {array.data(), array.data() + array.size()};
}

template <class T>
std::vector<T> copied(const Vector<T>& array) {
  return {array.data(), array.data() + array.size()};
}

void bind_front_end(nb::module_& m);

// The bytes of a vector, for numpy to view with the right dtype.
template <class T>
nb::bytes raw(const std::vector<T>& items) {
  return nb::bytes(items.data(), items.size() * sizeof(T));
}

void bind_lattices(nb::module_& m);
void bind_neural(nb::module_& m);
void bind_stored(nb::module_& m);

}  // namespace wfst

cmake_minimum_required(VERSION 3.18)
project(wfst_asr_core LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

# No -march: the wheel has to run on any x86-64.
nanobind_add_module(_core NOMINSIZE
  bindings.cpp front_end_bindings.cpp lattice_bindings.cpp neural_bindings.cpp stored_bindings.cpp
  compose.cpp decoder.cpp lazy_machine.cpp look_ahead.cpp phone_look_ahead.cpp phone_loop.cpp
  rule_stack.cpp word_lattice.cpp)
target_compile_options(_core PRIVATE -fopenmp-simd)  # only the pragmas; no threads
install(TARGETS _core LIBRARY DESTINATION wfst_asr)

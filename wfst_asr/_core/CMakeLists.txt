cmake_minimum_required(VERSION 3.18)
project(wfst_asr_core LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

# No -march: the wheel has to run on any x86-64.
file(GLOB sources CONFIGURE_DEPENDS */*.cpp)
nanobind_add_module(_core NOMINSIZE ${sources})
target_include_directories(_core PRIVATE .)
target_compile_options(_core PRIVATE -fopenmp-simd)  # only the pragmas; no threads
install(TARGETS _core LIBRARY DESTINATION wfst_asr)

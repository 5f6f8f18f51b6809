PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt
INSTALLED := .venv/installed
VENV ?= .venv-runtime
TORCH_INDEX ?= https://download.pytorch.org/whl/cpu

.PHONY: setup runtime demo test lint docs bench fuzz check-wheel check-runtime check-arm check-torchaudio clean

setup: $(INSTALLED)

# Without build isolation, packages that come as source need a setuptools that makes wheels.
$(INSTALLED): pyproject.toml constraints.txt $(wildcard wfst_asr/_core/* wfst_asr/_core/*/*)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) scikit-build-core nanobind cmake ninja "setuptools>=70.1"
	@# PyPI's torch for Linux brings gigabytes of CUDA, so PyTorch's own CPU build is tried first.
	$(BIN)/pip show --quiet torch 2>/dev/null || \
		$(PIP) --no-deps --retries 0 --timeout 10 --index-url $(TORCH_INDEX) torch 2>/dev/null || \
		echo "PyTorch's index gave no CPU build of torch, so pip chooses one"
	PATH="$(CURDIR)/$(BIN):$$PATH" $(PIP) --no-build-isolation --editable ".[dev,cluster,plots,server]"
	$(BIN)/python -m compileall -q wfst_asr
	touch $@

# An environment that only decodes.
runtime:
	test -x $(VENV)/bin/pip || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --no-compile -r runtime.txt
	$(VENV)/bin/pip install --quiet --no-deps .

demo: setup
	@echo 'Recognising grammars/demo.flac (synthetic speech) with grammars/voice-dialling.gram'
	$(BIN)/wfst-asr decode --model en-neural --grammar grammars/voice-dialling.gram grammars/demo.flac
	$(BIN)/wfst-asr decode --model en-neural --grammar grammars/voice-dialling.gram --format json grammars/demo.flac

test: setup
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: setup
	$(PIP) "mkdocs<2" mkdocs-material "mkdocstrings[python]"
	$(BIN)/mkdocs build --quiet
	@echo "The site is build/site/index.html"

bench: setup
	$(PIP) moonshine-cpp onnxruntime faster-whisper flashlight-text pygtrie "cmake<4"
	$(PIP) --no-deps pyctcdecode  # it asks for an old numpy, but runs on ours
	PATH="$(CURDIR)/$(BIN):$$PATH" $(PIP) --no-build-isolation kenlm
	$(BIN)/python -m recipes.bench --out exp/bench

# The core is built again with the sanitizers. FUZZ takes the options of tests/fuzz.py.
SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS -O1 -g1
fuzz: setup
	$(PIP) atheris
	PATH="$(CURDIR)/$(BIN):$$PATH" cmake -G Ninja -S wfst_asr/_core -B build/sanitized --log-level=ERROR \
		-DCMAKE_CXX_FLAGS="$(SANITIZE)" -DPython_EXECUTABLE="$(CURDIR)/$(BIN)/python" \
		-Dnanobind_DIR="$$($(BIN)/python -m nanobind --cmake_dir)"
	$(BIN)/cmake --build build/sanitized
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:max_allocation_size_mb=2000:alloc_dealloc_mismatch=0 \
		$(BIN)/python tests/fuzz.py --core build/sanitized/_core*.so $(FUZZ)

check-wheel: setup
	.ci/check-install wheel

check-runtime: setup
	.ci/check-install runtime

check-arm: setup
	.ci/check-arm

# torchaudio only loads beside its own torch, so it gets an environment of its own.
check-torchaudio: setup
	test -x build/torchaudio/bin/pip || $(PYTHON) -m venv build/torchaudio
	build/torchaudio/bin/pip install --quiet numpy torch==2.9.1 torchaudio==2.9.1
	TORCHAUDIO_PYTHON=build/torchaudio/bin/python $(BIN)/pytest -q tests -k torchaudio

clean:
	rm -rf .venv .venv-runtime build exp

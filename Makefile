PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt
INSTALLED := .venv/installed

.PHONY: setup demo test lint bench check-torchaudio clean

setup: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt $(wildcard wfst_asr/_core/*)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) scikit-build-core nanobind cmake ninja
	PATH="$(CURDIR)/$(BIN):$$PATH" $(PIP) --no-build-isolation --editable ".[dev,cluster,plots]"
	touch $@

demo: setup
	@echo 'Recognising grammars/demo.flac (synthetic speech) with grammars/voice-dialling.gram'
	$(BIN)/wfst-asr decode --grammar grammars/voice-dialling.gram grammars/demo.flac
	$(BIN)/wfst-asr decode --grammar grammars/voice-dialling.gram --format json grammars/demo.flac

test: setup
	$(BIN)/pytest -q

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: setup
	$(BIN)/python -m recipes.bench --out exp/bench

# torchaudio only loads beside its own torch, so it gets an environment of its own.
check-torchaudio: setup
	test -x build/torchaudio/bin/pip || $(PYTHON) -m venv build/torchaudio
	build/torchaudio/bin/pip install --quiet numpy torch==2.9.1 torchaudio==2.9.1
	TORCHAUDIO_PYTHON=build/torchaudio/bin/python $(BIN)/pytest -q tests -k torchaudio

clean:
	rm -rf .venv build exp

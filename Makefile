# Each target first installs what it needs and the machine lacks: see scripts/setup.

VENV ?= target/venv
export VENV
CARGO_TARGET_DIR ?= target

.PHONY: run build test test-dataplane soak lint docs deb test-package fuzz bench

# The demo: an agent and a lab PCE on loopback.
run: build
	cargo run --locked --quiet -- demo

build:
	@scripts/setup build
	cargo build --locked

test:
	@scripts/setup test
	cargo build --locked
	cargo test --locked
	$(VENV)/bin/pytest

# Routes and packets in a kernel with MPLS and SRv6: this machine's, or else an emulated one.
WITH_KERNEL = $(VENV)/bin/python tests/dataplane/with_kernel.py
test-dataplane:
	@scripts/setup test
	cargo test --locked --lib --config 'target."cfg(unix)".runner="$(WITH_KERNEL)"' \
		-- --ignored forwarding::linux
	cargo build --locked
	$(WITH_KERNEL) $(VENV)/bin/pytest -p no:cacheprovider tests/dataplane

# Longer runs of the kill and soak tests, on the release binary.
soak:
	@scripts/setup test
	cargo build --locked --release
	TINCT=$(CARGO_TARGET_DIR)/release/tinct KILLS=$${KILLS:-250} SOAK_SECONDS=$${SOAK_SECONDS:-600} \
		$(VENV)/bin/pytest -rP --show-capture=stdout -o faulthandler_timeout=0 \
		tests/test_store.py tests/test_soak.py -k 'kills or soak'

lint:
	@scripts/setup test
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	$(VENV)/bin/pyang --lint -Werror yang/*.yang
	$(if $(TINCT_TEST_YANG_DIR),$(VENV)/bin/pyang --lint -Werror -p yang:$(TINCT_TEST_YANG_DIR) \
		yang/standard/*.yang,@echo "yang/standard was skipped: TINCT_TEST_YANG_DIR is not set")

# The tree diagrams in the manual.
docs:
	@scripts/setup test
	$(VENV)/bin/python scripts/model_trees.py docs/model.md

# Leaves the package in target/debian.
deb:
	@scripts/setup package
	cargo build --locked --release
	packaging/build-deb $(CARGO_TARGET_DIR)/release/tinct $(CARGO_TARGET_DIR)/debian

test-package: deb
	@scripts/setup test-package
	$(VENV)/bin/pytest packaging

# Ten minutes for each target; FUZZ_SECONDS changes that.
fuzz:
	@scripts/setup build
	fuzz/run

# BENCH takes the options of benches/bench.py, such as --help.
BENCH ?= 1000 100000 --policies 1000 100000
bench:
	@scripts/setup test
	cargo build --locked --release
	TINCT=$(CARGO_TARGET_DIR)/release/tinct PYTHONPATH=tests $(VENV)/bin/python benches/bench.py $(BENCH)

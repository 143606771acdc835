# Each target first installs the Debian or Ubuntu packages that it lacks, and says so.

TOOLS := $(abspath $(or $(CARGO_TARGET_DIR),target))/tools

# The first is where rustup puts cargo, for shells that have not read its profile.
export PATH := $(PATH):$(HOME)/.cargo/bin:$(TOOLS)

# Cargo builds as the user; only the programs that it then runs get privileges.
PRIVILEGED := --config 'target."cfg(all())".runner = ["$(CURDIR)/scripts/privileged"]'

BUILD_PACKAGES := clang gcc libbpf-dev libc6-dev libelf-dev libpcap-dev llvm m4 make pkg-config zlib1g-dev
LAB_PACKAGES := ethtool iproute2
DEB_PACKAGES := binutils dpkg-dev
TEST_PACKAGES := frr iperf3 iputils-ping python3 tshark

.PHONY: build build-packages demo figures fuzz instructions package test test-vm

build: build-packages
	cargo build --release --locked

build-packages:
	@scripts/install-missing $(BUILD_PACKAGES)

demo:
	@scripts/install-missing $(BUILD_PACKAGES) $(LAB_PACKAGES)
	cargo $(PRIVILEGED) run --release --locked -- demo

figures: build
	scripts/draw-figures

fuzz:
	@scripts/install-missing $(BUILD_PACKAGES) g++
	scripts/fuzz

instructions: build
	@scripts/install-missing valgrind
	scripts/count-instructions

package: build
	@scripts/install-missing $(DEB_PACKAGES)
	scripts/package

test:
	@scripts/install-missing $(BUILD_PACKAGES) $(DEB_PACKAGES) $(LAB_PACKAGES) $(TEST_PACKAGES)
	@scripts/fetch-promtool $(TOOLS)
	cargo $(PRIVILEGED) test --workspace --locked

test-vm: build
	scripts/vm test

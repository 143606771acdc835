//! Compiles XDP programs, for this crate's build script and for that of the benchmarks.

use std::env;
use std::path::PathBuf;
use std::process::Command;

const REMEDY: &str = "on Debian or Ubuntu run `apt install clang libbpf-dev`, or name a compiler in $CLANG";

/// Turns each `c/NAME.c` into `NAME.o` in cargo's output folder.
pub(crate) fn compile_all(names: &[&str]) {
    println!("cargo::rerun-if-changed=c");
    println!("cargo::rerun-if-env-changed=CLANG");
    if let Err(cause) = names.iter().try_for_each(|name| compile(name)) {
        println!("cargo::error=cannot compile the XDP program: {cause}; {REMEDY}");
    }
}

fn compile(name: &str) -> Result<(), String> {
    let from_cargo = |name| env::var(name).expect("cargo sets this for build scripts");
    let clang = env::var("CLANG").unwrap_or_else(|_| "clang".into());
    let target = if from_cargo("CARGO_CFG_TARGET_ENDIAN") == "big" { "bpfeb" } else { "bpfel" };
    // Debian keeps <asm/types.h> in a folder for each architecture, where clang does not look when it targets BPF.
    let architecture_headers = format!("/usr/include/{}-linux-gnu", env::consts::ARCH);

    let status = Command::new(&clang)
        // The definitions of maps are read from the type information that -g adds.
        .args(["-target", target, "-O2", "-g", "-fdebug-compilation-dir=.", "-Wall", "-Wextra"])
        .args(["-idirafter", &architecture_headers, "-c", &format!("c/{name}.c"), "-o"])
        .arg(PathBuf::from(from_cargo("OUT_DIR")).join(format!("{name}.o")))
        .status()
        .map_err(|error| format!("cannot run {clang}: {error}"))?;
    status.success().then_some(()).ok_or_else(|| format!("{clang} failed, as shown below"))
}

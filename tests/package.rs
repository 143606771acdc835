//! The .deb, unpacked. It is not installed.

use std::path::Path;
use std::process::Command;

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_package_has_its_files_and_its_program_runs_the_demo_outside_the_checkout() {
    let folder = tempfile::tempdir().unwrap();
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("scripts/package");
    run(Command::new(script)
        .arg(env!("CARGO_BIN_EXE_rsvpx"))
        .arg(folder.path())
        .env("DPKG_DEB_COMPRESSOR_TYPE", "none"));
    let package = folder.path().read_dir().unwrap().next().unwrap().unwrap().path();
    let root = folder.path().join("root");
    run(Command::new("dpkg-deb").arg("--raw-extract").args([&package, &root]));

    for file in [
        "lib/systemd/system/rsvpx.service",
        "usr/share/man/man1/rsvpx.1.gz",
        "usr/share/bash-completion/completions/rsvpx",
        "usr/share/doc/rsvpx/docs/configuration.md",
    ] {
        assert!(root.join(file).metadata().is_ok_and(|it| it.len() > 0), "{file}");
    }
    assert!(std::fs::read_to_string(root.join("DEBIAN/conffiles")).unwrap().contains("/etc/rsvpx/rsvpx.toml"));
    let mut demo = Command::new(root.join("usr/bin/rsvpx"));
    demo.args(["demo", "--json", "-d", "200ms"]).current_dir(&root).env("RSVPX_LAB_DIR", folder.path().join("labs"));
    let report: serde_json::Value = serde_json::from_str(&run(&mut demo)).unwrap();
    assert!(report["completed"].as_u64() > Some(0), "{report}");
}

//! Holds [`LAYOUT_VERSION`] to the C's declarations of the maps.

use std::fs;
use std::path::Path;

use super::LAYOUT_VERSION;

/// Each version, with the digest of its declarations.
const VERSIONS: [(u32, u64); 1] = [(1, 0x8181_5496_a8ed_dcc4)];

/// These files' constants say what the bits and the numbers in the maps mean.
const FILES_OF_ENCODINGS: [&str; 3] = ["fabric.h", "interfaces.h", "protection.h"];

/// The name and the text of each C file, without comments and empty lines.
fn sources() -> Vec<(String, String)> {
    let files = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("c")).unwrap().map(Result::unwrap);
    let code = |text: String| {
        let lines = text.lines().map(|line| line.split("//").next().unwrap_or_default().trim_end());
        lines.filter(|line| !line.is_empty()).flat_map(|line| ["\n", line]).collect()
    };
    files
        .map(|file| (file.file_name().into_string().unwrap(), code(fs::read_to_string(file.path()).unwrap())))
        .collect()
}

/// The declarations that begin a line with `start`, each up to the line or the brace that ends it.
fn declarations<'a>(code: &'a str, start: &str) -> Vec<&'a str> {
    let one = |(at, _)| {
        let rest: &str = &code[at + 1..];
        let (first_line, _) = rest.split_once('\n').unwrap_or((rest, ""));
        let last_line = if first_line.ends_with('{') { rest.find("\n}").unwrap() + 1 } else { 0 };
        rest[last_line..].find('\n').map_or(rest, |length| &rest[..last_line + length])
    };
    code.match_indices(&format!("\n{start}")).map(one).collect()
}

/// The maps, the structures that they hold at any depth, the enumerations, and the constants of the encodings.
fn layout() -> Vec<String> {
    let sources = sources();
    let all: String = sources.iter().map(|(_, code)| code.as_str()).collect();
    let mut layout = declarations(&all, "struct {");
    let mut visited = 0;
    while let Some(declaration) = layout.get(visited) {
        let names = declaration.split("struct ").skip(1).map(|rest| rest.split([' ', ')']).next().unwrap());
        let held: Vec<_> = names.flat_map(|name| declarations(&all, &format!("struct {name} {{"))).collect();
        for structure in held {
            if !layout.contains(&structure) {
                layout.push(structure);
            }
        }
        visited += 1;
    }
    layout.extend(declarations(&all, "enum "));
    let encodings = sources.iter().filter(|(name, _)| FILES_OF_ENCODINGS.contains(&name.as_str()));
    layout.extend(encodings.flat_map(|(_, code)| declarations(code, "#define ")));
    layout.sort_unstable();
    layout.into_iter().map(Into::into).collect()
}

#[test]
fn the_version_changes_with_the_layout_of_the_maps() {
    let layout = layout().join("\n");
    assert!(["} fabric SEC", "__u64 backup;", "struct mac {", "TO_WORKER"].iter().all(|part| layout.contains(part)));
    // FNV-1a, because the standard library's hash may change with the compiler.
    let digest = layout
        .bytes()
        .fold(0xcbf2_9ce4_8422_2325_u64, |sum, byte| (sum ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    assert!(VERSIONS.is_sorted_by(|old, new| old.0 < new.0));
    assert!(
        VERSIONS.last() == Some(&(LAYOUT_VERSION, digest)),
        "a new run could misread the maps of an old one: raise LAYOUT_VERSION, and add it to VERSIONS with {digest:#x}. \
         If only names have changed, or the last version was never released, replace its digest instead"
    );
}

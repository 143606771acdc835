//! Telling the user that a test was skipped, and why.

use std::io::{self, Write};
use std::path::PathBuf;
use std::thread;

/// A folder of reference files, which are kept outside the repository. If it is absent, the calling test is skipped.
pub fn reference_folder(name: &str) -> Option<PathBuf> {
    let folder = PathBuf::from("../shared").join(name);
    if !folder.is_dir() {
        report_skip(&format!("{} is absent", folder.display()));
        return None;
    }
    Some(folder)
}

pub(crate) fn report_skip(reason: &str) {
    let line = format!("skipped {}: {reason}\n", thread::current().name().unwrap_or("a test"));
    // The test harness would swallow `eprintln!`.
    io::stderr().write_all(line.as_bytes()).unwrap();
}

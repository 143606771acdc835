use std::fmt;

use crate::text::printable;

/// The most characters of a problem that are shown. Only a problem that quotes much of the file is longer.
const MAX_PROBLEM: usize = 800;
const MAX_PATH: usize = 400;
const MAX_KEY: usize = 100;

/// What is wrong with a file, and where.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, thiserror::Error)]
pub struct FileError {
    pub file: String,
    /// The number of the line, counted from 1.
    pub line: Option<usize>,
    /// The name of the key with the tables around it, as in `link.bandwidth`.
    pub key: Option<String>,
    /// The cause and the remedy.
    pub problem: String,
}

impl FileError {
    pub(super) fn in_whole(file: &str, problem: impl Into<String>) -> Self {
        Self { file: file.into(), line: None, key: None, problem: problem.into() }
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", shown(&self.file, MAX_PATH))?;
        if let Some(line) = self.line {
            write!(out, ", line {line}")?;
        }
        if let Some(key) = &self.key {
            write!(out, ", {}", shown(key, MAX_KEY))?;
        }
        write!(out, ": {}", shown(&self.problem, MAX_PROBLEM))
    }
}

/// Makes a text printable, and shortens it to about `most` characters. The cut is in the middle, since a message ends
/// with its remedy.
fn shown(text: &str, most: usize) -> String {
    let omitted = most / 2..text.chars().count().saturating_sub(most / 2);
    if omitted.is_empty() {
        return printable(text);
    }
    let kept = text.chars().take(omitted.start).chain("...".chars()).chain(text.chars().skip(omitted.end));
    printable(&kept.collect::<String>())
}

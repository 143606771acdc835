use std::fmt::{self, Write};

/// Enough for any message of ours; what is longer quotes too much of the file.
const MAX_SHOWN: usize = 400;

/// What is wrong with a file, and where.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, thiserror::Error)]
pub struct FileError {
    pub file: String,
    /// Counted from 1.
    pub line: Option<usize>,
    /// With its tables, as in `link.bandwidth`.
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
        write!(out, "{}", Inert(&self.file))?;
        if let Some(line) = self.line {
            write!(out, ", line {line}")?;
        }
        if let Some(key) = &self.key {
            write!(out, ", {}", Inert(key))?;
        }
        write!(out, ": {}", Inert(&self.problem))
    }
}

/// Text that quotes a file: bounded, and with nothing that a terminal would act on.
struct Inert<'a>(&'a str);

impl fmt::Display for Inert<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The remedy comes last, so it is the middle that goes.
        let omitted = MAX_SHOWN / 2..self.0.chars().count().saturating_sub(MAX_SHOWN / 2);
        self.0.chars().enumerate().try_for_each(|(position, character)| match character {
            _ if omitted.contains(&position) => out.write_str(if position == omitted.start { "..." } else { "" }),
            '"' | '\'' | '\\' => out.write_char(character),
            _ => write!(out, "{}", character.escape_debug()),
        })
    }
}

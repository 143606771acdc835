//! What a check says when it refuses a key of a file.

use super::notation::Located;

/// What is wrong, and at which offset of the file.
pub(super) struct Fault {
    pub(super) offset: usize,
    pub(super) problem: String,
}

pub(super) type Checked = Result<(), Fault>;

pub(super) fn refuse<T>(key: &Located<T>, problem: impl Into<String>) -> Checked {
    Err(Fault { offset: key.offset, problem: problem.into() })
}

//! The result of one check.

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Status {
    Ok,
    /// The switch runs, but slower or with a part missing.
    Warning,
    /// It cannot use AF_XDP, or cannot start as it is asked to.
    Problem,
}

/// The serialized names are keys of `--json`.
#[derive(Debug, Serialize)]
pub(super) struct Finding {
    pub(super) interface: Option<String>,
    pub(super) check: &'static str,
    pub(super) status: Status,
    pub(super) finding: String,
    /// A command.
    pub(super) remedy: Option<String>,
}

impl Finding {
    pub(super) fn ok(check: &'static str, finding: impl Into<String>) -> Self {
        Self { interface: None, check, status: Status::Ok, finding: finding.into(), remedy: None }
    }

    pub(super) fn warning(check: &'static str, finding: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { status: Status::Warning, remedy: Some(remedy.into()), ..Self::ok(check, finding) }
    }

    pub(super) fn problem(check: &'static str, finding: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { status: Status::Problem, ..Self::warning(check, finding, remedy) }
    }
}

//! A result with the conditions under which it was measured, as text, JSON, CSV and HTML.

mod conditions;
mod csv;
mod html;
mod plot;
mod text;

use serde::Serialize;

use crate::calls::Trial;
use crate::search::Search;

pub use conditions::{Conditions, cpu_model};
pub(crate) use plot::COLORS;
pub use text::{grouped, line_rate, percent, progress_line, trial_line};

/// Of a [`Trial`] or a [`Search`]. It serializes as `--json` prints it.
#[derive(Debug, Serialize)]
pub struct Report<T> {
    pub conditions: Conditions,
    #[serde(flatten)]
    pub result: T,
}

/// The forms of a report besides JSON.
pub trait Render: Serialize {
    /// The findings, each with a heading.
    fn summary(&self) -> Vec<(&'static str, String)>;

    fn to_csv(&self) -> anyhow::Result<Vec<u8>>;

    /// One page that needs no other file and runs no script.
    fn to_html(&self) -> anyhow::Result<String>;
}

impl Render for Report<Trial> {
    fn summary(&self) -> Vec<(&'static str, String)> {
        text::trial_summary(self)
    }

    fn to_csv(&self) -> anyhow::Result<Vec<u8>> {
        csv::samples(self)
    }

    fn to_html(&self) -> anyhow::Result<String> {
        html::trial_page(self)
    }
}

impl Render for Report<Search> {
    fn summary(&self) -> Vec<(&'static str, String)> {
        text::search_summary(self)
    }

    fn to_csv(&self) -> anyhow::Result<Vec<u8>> {
        csv::trials(self)
    }

    fn to_html(&self) -> anyhow::Result<String> {
        html::search_page(self)
    }
}

//! The report as one page.

use std::fmt::Write;

use super::plot::{COLORS, Point, latency_plot};
use super::text::{line_rate, percent};
use super::{Conditions, Render, Report};
use crate::calls::{Latency, Sample, Trial, Verdict};
use crate::search::{Search, SearchTrial};

const RATE_AXIS: &str = "offered calls a second";

pub(super) fn trial_page(report: &Report<Trial>) -> anyhow::Result<String> {
    let samples = &report.result.samples;
    let points = |x: fn(&Sample) -> f64| -> Vec<Point> {
        let point =
            |sample: &Sample| Some(Point { x: x(sample), latency: sample.latency?, had_failures: sample.failed > 0 });
        samples.iter().filter_map(point).collect()
    };
    let mut page = Page::new("RSVP-TE call set-up", report)?;
    let caption = "Each second of the trial gives one point of each colour.";
    let conditions = &report.conditions;
    page.plot("Latency against rate", &points(|sample| sample.offered_rate.0), RATE_AXIS, caption, conditions)?;
    page.plot("Latency over time", &points(|sample| sample.elapsed.as_secs_f64()), "seconds", caption, conditions)?;
    let rows = samples.iter().map(|sample| {
        let cells = vec![
            format!("{:.1}", sample.elapsed.as_secs_f64()),
            sample.offered_rate.to_string(),
            sample.completed_rate.to_string(),
            sample.in_flight.to_string(),
            sample.failed.to_string(),
        ];
        (cells, sample.latency)
    });
    page.table("Seconds", &["time", "offered/s", "completed/s", "in flight", "failed"], rows)?;
    Ok(page.finish())
}

pub(super) fn search_page(report: &Report<Search>) -> anyhow::Result<String> {
    let trials = &report.result.trials;
    let valid = trials.iter().map(|counted| &counted.trial);
    let points: Vec<_> = valid
        .filter(|trial| matches!(trial.verdict, Verdict::Passed | Verdict::Failed))
        .filter_map(|trial| {
            let had_failures = trial.verdict == Verdict::Failed;
            Some(Point { x: trial.offered_rate.0, latency: trial.latency?, had_failures })
        })
        .collect();
    let mut page = Page::new("RSVP-TE rate search", report)?;
    let caption = "Each valid trial gives one point of each colour.";
    page.plot("Latency against rate", &points, RATE_AXIS, caption, &report.conditions)?;
    let rows = trials.iter().map(|SearchTrial { round, trial }| {
        let cells = vec![
            round.to_string(),
            trial.verdict.to_string(),
            trial.asked_rate.unwrap_or_default().to_string(),
            trial.offered_rate.to_string(),
            trial.completed_rate.to_string(),
            percent(trial.loss()),
            line_rate(trial.line_rate_share),
        ];
        (cells, trial.latency)
    });
    page.table("Trials", &["round", "verdict", "asked/s", "offered/s", "completed/s", "loss", "line rate"], rows)?;
    Ok(page.finish())
}

struct Page(String);

impl Page {
    fn new(title: &str, report: &impl Render) -> anyhow::Result<Self> {
        let mut html = String::from("<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n");
        writeln!(html, r#"<meta name="viewport" content="width=device-width, initial-scale=1">"#)?;
        writeln!(html, "<title>{title}</title>\n<style>\n{}</style>\n</head>", include_str!("style.css"))?;
        writeln!(html, "<body>\n<h1>{title}</h1>\n<table class=\"summary\">")?;
        for (heading, text) in report.summary() {
            writeln!(html, "<tr><th>{heading}</th><td>{}</td></tr>", escape(&text))?;
        }
        writeln!(html, "</table>")?;
        Ok(Self(html))
    }

    fn plot(
        &mut self,
        heading: &str,
        points: &[Point],
        x_title: &str,
        caption: &str,
        conditions: &Conditions,
    ) -> anyhow::Result<()> {
        writeln!(self.0, "<h2>{heading}</h2>")?;
        if points.is_empty() {
            return Ok(writeln!(self.0, "<p>No latency was measured.</p>")?);
        }
        write!(self.0, "<figure>\n<p class=\"legend\">")?;
        for (name, color) in Latency::NAMES.into_iter().zip(COLORS) {
            write!(self.0, r#"<span style="color: rgb({}, {}, {})">●</span>{name}"#, color.0, color.1, color.2)?;
        }
        writeln!(self.0, "<span>○</span>with failures</p>\n{}", latency_plot(points, x_title)?)?;
        let conditions = escape(&conditions.to_string());
        Ok(writeln!(self.0, "<figcaption>{caption} Generator: {conditions}.</figcaption>\n</figure>")?)
    }

    /// The latencies make the last columns.
    fn table(
        &mut self,
        heading: &str,
        columns: &[&str],
        rows: impl Iterator<Item = (Vec<String>, Option<Latency>)>,
    ) -> anyhow::Result<()> {
        write!(self.0, "<h2>{heading}</h2>\n<div class=\"scroll\"><table class=\"rows\">\n<tr>")?;
        for column in columns.iter().chain(&Latency::NAMES) {
            write!(self.0, "<th>{column}</th>")?;
        }
        for (cells, latency) in rows {
            let times = latency.map(|latency| latency.values().map(|time| format!("{time:.1?}")));
            write!(self.0, "</tr>\n<tr>")?;
            for cell in cells.into_iter().chain(times.unwrap_or_default()) {
                write!(self.0, "<td>{}</td>", escape(&cell))?;
            }
        }
        Ok(writeln!(self.0, "</tr>\n</table></div>")?)
    }

    fn finish(self) -> String {
        self.0 + "</body>\n</html>\n"
    }
}

/// For text between tags.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

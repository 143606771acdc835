//! A sweep as CSV and as a plot. Only numbers and our own words go into them.

use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;
use serde_json::Value;

use super::{Outcome, Scenario};
use crate::report::COLORS;

const SIZE: (u32, u32) = (760, 420);
const FONT: (&str, u32) = ("sans-serif", 15);

/// The columns are the keys of the JSON.
pub fn to_csv(outcomes: &[Outcome]) -> anyhow::Result<Vec<u8>> {
    let mut out = csv::Writer::from_writer(Vec::new());
    for (number, outcome) in outcomes.iter().enumerate() {
        let row: serde_json::Map<String, Value> = serde_json::from_value(serde_json::to_value(outcome)?)?;
        if number == 0 {
            out.write_record(row.keys())?;
        }
        out.write_record(row.values().map(|value| match value {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            _ => value.to_string(),
        }))?;
    }
    Ok(out.into_inner()?)
}

/// For each outcome, what sets its curve apart from the others.
pub fn series_names(outcomes: &[Outcome]) -> Vec<String> {
    let parts = |it: &Scenario| {
        [
            it.routing.map(|method| method.to_string()),
            Some(it.scheme.to_string()),
            Some(it.arrivals.to_string()),
            it.scheme.waits().then(|| format!("wait {}", it.wait)),
            it.round_trip.map(|time| format!("round trip {time}")),
            it.update_period.map(|time| format!("updates {time}")),
        ]
    };
    let all: Vec<_> = outcomes.iter().map(|it| parts(&it.scenario)).collect();
    let varies = |part: usize| {
        let mut values = all.iter().filter_map(|it| it[part].as_ref());
        values.next().is_some_and(|first| values.any(|it| it != first))
    };
    let shown: Vec<usize> =
        Some((0..6).filter(|&part| varies(part)).collect()).filter(|it: &Vec<_>| !it.is_empty()).unwrap_or(vec![0, 1]);
    all.iter()
        .map(|parts| shown.iter().filter_map(|&part| parts[part].as_deref()).collect::<Vec<_>>().join(", "))
        .collect()
}

#[derive(Clone, Copy, Debug, PartialEq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Measure {
    Blocking,
    Utilization,
    Messages,
    Setup,
}

impl Measure {
    /// The value, and the ends of its interval.
    fn of(self, it: &Outcome) -> Option<[f64; 3]> {
        match self {
            Self::Blocking => (it.blocked > 0).then_some([it.blocking, it.blocking_low, it.blocking_high]),
            Self::Utilization => Some([it.utilization, it.utilization_low, it.utilization_high]),
            Self::Messages => Some([it.messages_per_call; 3]),
            Self::Setup => it.setup_us.map(|time| [time / 1000.0; 3]),
        }
    }
}

/// An SVG of one measure over the load.
pub fn plot(outcomes: &[Outcome], measure: Measure, x_title: &str) -> anyhow::Result<String> {
    let values = || outcomes.iter().filter_map(|it| measure.of(it)).map(|[value, ..]| value);
    let top = values().fold(1e-9, f64::max) * 1.1;
    match measure {
        Measure::Blocking => {
            let bottom = 10f64.powf(values().fold(0.1, f64::min).log10().floor());
            draw(outcomes, measure, [x_title, "blocking"], (bottom..1.0).log_scale(), bottom)
        }
        Measure::Utilization => draw(outcomes, measure, [x_title, "utilization"], 0.0..top.max(1.0), 0.0),
        Measure::Messages => draw(outcomes, measure, [x_title, "messages per call"], 0.0..top, 0.0),
        Measure::Setup => draw(outcomes, measure, [x_title, "set-up time in ms"], 0.0..top, 0.0),
    }
}

fn draw<Y>(
    outcomes: &[Outcome],
    measure: Measure,
    [x_title, y_title]: [&str; 2],
    y_range: Y,
    bottom: f64,
) -> anyhow::Result<String>
where
    Y: AsRangedCoord<Value = f64>,
    Y::CoordDescType: ValueFormatter<f64>,
{
    let (names, loads) = (series_names(outcomes), || outcomes.iter().map(|it| it.scenario.load));
    let x_range = loads().fold(f64::MAX, f64::min) * 0.95..loads().fold(0.0, f64::max) * 1.02;
    let short = |value: &f64| format!("{}", (value * 1e9).round() / 1e9);
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .margin(14)
            .x_label_area_size(44)
            .y_label_area_size(76)
            .build_cartesian_2d(x_range, y_range)?;
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(FONT)
            .x_desc(x_title)
            .y_desc(y_title)
            .x_label_formatter(&short)
            .y_label_formatter(&short)
            .draw()?;
        let firsts = names.iter().enumerate().filter(|&(at, name)| !names[..at].contains(name));
        for ((_, name), color) in firsts.zip(COLORS.into_iter().cycle()) {
            let own = outcomes.iter().zip(&names).filter(|&(_, other)| other == name);
            let points: Vec<_> = own.filter_map(|(it, _)| Some((it.scenario.load, measure.of(it)?))).collect();
            let line =
                PathElement::new(points.iter().map(|&(x, [y, ..])| (x, y)).collect::<Vec<_>>(), color.stroke_width(2));
            chart
                .draw_series([line])?
                .label(name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], color.stroke_width(3)));
            chart.draw_series(
                points.iter().map(|&(x, [_, low, high])| PathElement::new([(x, low.max(bottom)), (x, high)], color)),
            )?;
            chart.draw_series(points.iter().map(|&(x, [y, ..])| Circle::new((x, y), 2, color.filled())))?;
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::LowerRight)
            .label_font(FONT)
            .background_style(WHITE.mix(0.8))
            .draw()?;
        area.present()?;
    }
    Ok(svg)
}

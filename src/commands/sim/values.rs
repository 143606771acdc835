//! The numbers of a sweep: `6`, `6,8,10` or `2:14:0.5`.

use std::ops::RangeInclusive;

const MAX_VALUES: f64 = 1000.0;

#[derive(Clone, Debug)]
pub(super) struct Values(pub(super) Vec<f64>);

impl Values {
    pub(super) fn loads(text: &str) -> Result<Self, String> {
        Self::read(text, 0.001..=1e6)
    }

    pub(super) fn times(text: &str) -> Result<Self, String> {
        Self::read(text, 0.0..=50.0)
    }

    fn read(text: &str, limits: RangeInclusive<f64>) -> Result<Self, String> {
        let number = |text: &str| {
            text.trim()
                .parse()
                .ok()
                .filter(|number| limits.contains(number))
                .ok_or_else(|| format!("{text:?} is not a number from {} to {}", limits.start(), limits.end()))
        };
        let mut values = Vec::new();
        for part in text.split(',') {
            match part.split(':').map(number).collect::<Result<Vec<f64>, _>>()?[..] {
                [value] => values.push(value),
                [from, to, step] if (0.0..MAX_VALUES).contains(&((to - from) / step)) => {
                    let steps = 0..=((to - from) / step + 1e-9) as u32;
                    values.extend(steps.map(|count| ((from + step * f64::from(count)) * 1e9).round() / 1e9));
                }
                _ => return Err(format!("a range is FROM:TO:STEP, upwards and with at most {MAX_VALUES} values")),
            }
        }
        Ok(Self(values))
    }
}

//! What a series of trials comes to.

/// The least, the median and the greatest by `key`. Of two in the middle, the median is the lower.
pub fn spread<T: Copy>(trials: impl IntoIterator<Item = T>, key: impl Fn(T) -> f64) -> Option<[T; 3]> {
    let mut sorted: Vec<T> = trials.into_iter().collect();
    sorted.sort_by(|a, b| key(*a).total_cmp(&key(*b)));
    let last = sorted.len().checked_sub(1)?;
    Some([0, last / 2, last].map(|index| sorted[index]))
}

pub(crate) fn median(values: &[f64]) -> Option<f64> {
    spread(values, |value| *value).map(|[_, median, _]| *median)
}

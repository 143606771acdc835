//! Numbers with decimal prefixes, as rates and sizes are written.

const PREFIXES: [(&str, f64); 5] = [("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3), ("", 1.0)];

/// The number, the worth of its prefix, and the unit after that.
pub(crate) fn split_number(text: &str) -> Option<(f64, f64, &str)> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let number = number.parse().ok()?;
    PREFIXES.into_iter().find_map(|(prefix, scale)| {
        let (start, base) = unit.trim_start().split_at_checked(prefix.len())?;
        start.eq_ignore_ascii_case(prefix).then_some((number, scale, base))
    })
}

pub(crate) fn with_prefix(amount: u64) -> String {
    let amount = amount as f64;
    let (prefix, scale) = PREFIXES.into_iter().find(|&(_, scale)| amount >= scale).unwrap_or(("", 1.0));
    format!("{}{prefix}", (amount / scale * 1e3).round() / 1e3)
}

//! Reading the kernel's settings.

/// The one line of a file in /sys or /proc.
pub(super) fn read_line(path: &str) -> Option<String> {
    Some(std::fs::read_to_string(path).ok()?.trim().into())
}

use std::{fmt, fs};

use rsvpx_ports::Mode;
use serde::Serialize;

/// What a figure depends on besides the device.
#[derive(Clone, Debug, Serialize)]
pub struct Conditions {
    /// The slowest mode among the generator's interfaces.
    pub io: Mode,
    /// The cores that the generator ran on.
    pub cores: Vec<usize>,
    pub cpu: String,
}

impl Conditions {
    pub fn of_this_host(io: Mode, cores: Vec<usize>) -> Self {
        Self { io, cores, cpu: cpu_model() }
    }

    pub(super) fn core_list(&self) -> String {
        self.cores.iter().map(usize::to_string).collect::<Vec<_>>().join(" ")
    }
}

impl fmt::Display for Conditions {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = if self.cores.len() == 1 { "" } else { "s" };
        write!(out, "{}, on core{plural} {} of {}", self.io, self.core_list(), self.cpu)
    }
}

pub fn cpu_model() -> String {
    let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpuinfo.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    // Linux gives no model name on most ARM processors.
    model.map_or(std::env::consts::ARCH, |(_, name)| name.trim()).into()
}

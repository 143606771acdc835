//! The commands of FRR's `link-params`, which give the IGP an interface's traffic-engineering attributes.

use std::path::Path;

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::LinkSettings;

use super::error::FrrError;
use super::pacing::LinkBandwidth;
use super::vty::{Daemon, Vty, quote};

/// From this version on, mgmtd takes the commands in zebra's place.
const FIRST_WITH_MGMTD: u32 = 10;
/// The delay has 24 bits (RFC 7471, 4.1).
pub(super) const MAX_DELAY_US: u32 = 0xff_ffff;

/// A name that FRR takes as one word. FRR puts it into an XPath and into a format string, and has no way to quote it.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct InterfaceName(String);

impl InterfaceName {
    pub(super) fn new(name: &str) -> Result<Self, String> {
        if !name.is_empty() && name.chars().all(|it| it.is_ascii_alphanumeric() || "-_.+@".contains(it)) {
            return Ok(Self(name.into()));
        }
        Err(format!("FRR cannot be told the name {name:?}; use only letters, digits and - _ . + @"))
    }
}

/// Why a link is advertised, which decides the commands that are sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Occasion {
    /// Only the unreserved bandwidth has changed.
    Booking,
    /// Everything. FRR floods only what is new to it.
    Description,
    /// Everything, and a change that is undone at once. isisd before 10.2 overlooks the attributes that an interface
    /// had before its circuit came up, until one of them changes.
    Reminder,
}

pub(super) struct LinkParamsSession {
    vty: Vty,
    pub(super) version: String,
    /// The connection to zebra, if `vty` leads to mgmtd. mgmtd takes commands even while zebra is not running.
    zebra_behind_mgmtd: Option<Vty>,
}

impl LinkParamsSession {
    pub(super) fn open(folder: &Path) -> Result<Self, FrrError> {
        let mut vty = Vty::connect(folder, Daemon::Zebra)?;
        // As in "FRRouting 8.4.4 (host) on Linux".
        let version = quote(&vty.run("show version")?).split(' ').nth(1).unwrap_or_default().to_owned();
        let major = version.split('.').next().and_then(|it| it.parse::<u32>().ok());
        if major < Some(FIRST_WITH_MGMTD) {
            return Ok(Self { vty, version, zebra_behind_mgmtd: None });
        }
        Ok(Self { vty: Vty::connect(folder, Daemon::Mgmtd)?, version, zebra_behind_mgmtd: Some(vty) })
    }

    pub(super) fn check_open(&self) -> Result<(), FrrError> {
        self.zebra_behind_mgmtd.iter().chain([&self.vty]).try_for_each(Vty::check_open)
    }

    /// The session stays usable after [`FrrError::Refused`].
    pub(super) fn advertise(
        &mut self,
        interface: &InterfaceName,
        (link, bandwidth): (&LinkSettings, &LinkBandwidth),
        occasion: Occasion,
    ) -> Result<(), FrrError> {
        let outcome = self.configure(interface, (link, bandwidth), occasion);
        if matches!(outcome, Ok(()) | Err(FrrError::Refused { .. })) {
            self.vty.run("end")?;
        }
        outcome
    }

    fn configure(
        &mut self,
        interface: &InterfaceName,
        (link, bandwidth): (&LinkSettings, &LinkBandwidth),
        occasion: Occasion,
    ) -> Result<(), FrrError> {
        for command in ["configure terminal", &format!("interface {}", interface.0), "link-params"] {
            self.vty.run(command)?;
        }
        let reservable = bytes_per_second(bandwidth.reservable);
        // ospfd floods the first change at once and holds the rest back. Most tunnels have the lowest priority.
        for (priority, &unreserved) in bandwidth.unreserved.iter().enumerate().rev() {
            self.set_bandwidth(&format!("unrsv-bw {priority}"), bytes_per_second(unreserved), reservable)?;
        }
        if occasion == Occasion::Booking {
            return Ok(());
        }
        if occasion == Occasion::Reminder {
            self.set_bandwidth("max-rsv-bw", reservable.next_down().floor().abs(), reservable)?;
        }
        self.set_bandwidth("max-rsv-bw", reservable, reservable)?;
        // mgmtd does not check the values against `max-bw`, which would thus stay at its default of 10 Mbit/s.
        if self.zebra_behind_mgmtd.is_some() {
            self.try_max_bw(reservable)?;
        }
        attributes(link).try_for_each(|command| self.vty.run(&command).map(drop))
    }

    /// Zebra refuses a value above `max-bw`. So `max-bw` is raised after a refusal, and is otherwise left as the
    /// operator has it.
    fn set_bandwidth(&mut self, keyword: &str, value: f32, reservable: f32) -> Result<(), FrrError> {
        let command = format!("{keyword} {value:.0}");
        match self.vty.run(&command) {
            Err(FrrError::Refused { .. }) if self.raise_max_bw(reservable)? => self.vty.run(&command).map(drop),
            outcome => outcome.map(drop),
        }
    }

    /// Zebra also refuses a `max-bw` that is not above every value. From 8.5 to 9.1 it takes an interface's first value
    /// unchecked, so that value may already be the whole reservable bandwidth. The second try is thus one step higher.
    fn raise_max_bw(&mut self, reservable: f32) -> Result<bool, FrrError> {
        Ok(self.try_max_bw(reservable)? || self.try_max_bw(reservable.next_up().ceil())?)
    }

    /// Returns whether FRR has accepted the value.
    fn try_max_bw(&mut self, value: f32) -> Result<bool, FrrError> {
        match self.vty.run(&format!("max-bw {value:.0}")) {
            Err(FrrError::Refused { .. }) => Ok(false),
            outcome => outcome.map(|_| true),
        }
    }
}

/// A whole number that is exact as the IGP's 32-bit float, and never more than `rate`.
fn bytes_per_second(rate: Bandwidth) -> f32 {
    rate.bytes_per_second().floor()
}

/// An attribute that the link lacks is left as FRR has it. `enable` makes zebra tell the IGP even of values that equal
/// its defaults. It comes last, or the IGP's first flood would have nothing but those defaults.
fn attributes(link: &LinkSettings) -> impl Iterator<Item = String> {
    let delay_us = link.length.as_nanos().div_ceil(1000).min(MAX_DELAY_US.into());
    let commands = [
        link.admin_groups.map(|groups| format!("admin-grp {groups:#x}")),
        link.te_metric.map(|metric| format!("metric {metric}")),
        (delay_us > 0).then(|| format!("delay {delay_us}")),
        Some("enable".into()),
    ];
    commands.into_iter().flatten()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bandwidth_is_read_back_exactly_and_never_overstated() {
        let mut random = fastrand::Rng::with_seed(1);
        let rates = (0..2000).map(|_| random.u64(..) >> random.u32(8..64));
        for rate in rates.chain([0, 7, 100_000_000_000, u64::MAX]).map(Bandwidth::from_bits_per_second) {
            let (bits, text) = (rate.bits_per_second(), format!("{:.0}", bytes_per_second(rate)));
            assert_eq!(text.parse(), Ok(bytes_per_second(rate)));
            let advertised = text.parse::<u64>().unwrap() * 8;
            assert!(advertised <= bits && bits - advertised <= 8.max(bits >> 22), "{bits} became {text}");
        }
    }

    #[test]
    fn only_a_plain_word_is_an_interface_name() {
        assert!(["eth1", "bond0.100", "en-a_b"].iter().all(|name| InterfaceName::new(name).is_ok()));
        for name in ["", "a b", "a\0end", "a\nend", "a'", "%s", "a|", "a?", "é"] {
            assert!(InterfaceName::new(name).is_err(), "{name:?}");
        }
    }
}

//! All that the checks know about one interface.

use rsvpx_daemon::host::{Survey, Surveyed};
use rsvpx_daemon::socket::LinkIo;
use rsvpx_ebpf::Program;
use rsvpx_ports::{Forecast, Hardware, Io, IoOptions, Mode};

use super::sysfs::read_line;

pub(super) struct Subject<'a> {
    pub(super) hardware: Hardware,
    pub(super) surveyed: &'a Surveyed,
    pub(super) options: IoOptions,
    /// The workers' cores.
    pub(super) cores: &'a [usize],
    /// Whether the link needs no speed, because it has a bandwidth or reserves none.
    pub(super) has_bandwidth: bool,
    pub(super) forecast: Forecast,
    /// What a running switch has on the interface.
    pub(super) running: Option<LinkIo>,
}

impl<'a> Subject<'a> {
    /// `reported` is what the switch behind the control socket says of a link of this name.
    pub(super) fn new(
        hardware: Hardware,
        survey: &'a Survey,
        (options, cores): (IoOptions, &'a [usize]),
        has_bandwidth: bool,
        reported: Option<LinkIo>,
    ) -> Option<Self> {
        let surveyed = survey.by_index(hardware.interface.index)?;
        // That switch may serve another network namespace, so its word counts only if the interface agrees.
        let reported = reported.filter(|it| (it.io == Mode::Socket) == surveyed.occupied_hook.is_none());
        let running = reported.or_else(|| {
            let io = if surveyed.occupied_hook == Some("xdpgeneric") { Mode::Generic } else { Mode::Copy };
            let receive_queues = hardware.receivers().iter().map(|nic| nic.interface.queues).sum();
            surveyed.program.filter(|&id| Program::has_id(id)).map(|_| LinkIo { io, receive_queues })
        });
        let is_taken = surveyed.occupied_hook.is_some() && running.is_none();
        let forecast_options = IoOptions { io: if is_taken { Io::Socket } else { options.io }, ..options };
        let forecast = Forecast::of(&hardware, &survey.features, forecast_options, Program::takes_fragments());
        Some(Self { hardware, surveyed, options, cores, has_bandwidth, forecast, running })
    }

    /// What the running switch has, or else what a new one would get.
    pub(super) fn io(&self) -> LinkIo {
        self.running.unwrap_or(LinkIo { io: self.forecast.mode, receive_queues: self.forecast.receive_queues })
    }
}

/// A NIC's folder in /sys, unless /sys shows another network namespace.
pub(super) fn device_folder(nic: &Hardware) -> Option<String> {
    let folder = format!("/sys/class/net/{}", nic.name);
    let is_same = read_line(&format!("{folder}/address")) == Some(nic.interface.mac.to_string());
    is_same.then(|| format!("{folder}/device"))
}

//! What the user should be told at the start, because the host is not as the configuration assumes.

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::{Network, Scheduling, Settings, Switching};

use super::links::warn_of_unknown_speed;

/// A link that is up gets this warning from the control thread, which looks at its speed once more.
pub(super) fn warn_of_unknown_speeds(settings: &Settings, network: &Network) {
    let links = settings.links.iter().zip(&network.links).filter(|_| settings.switching == Switching::Mpls);
    for (link, _) in links.filter(|(link, state)| link.bandwidth == Bandwidth::UNLIMITED && !state.up) {
        warn_of_unknown_speed(&link.interface);
    }
}

/// A file is checked for ordinary frames. A jumbo frame holds a queue up for longer, and may leave it no time at all.
pub(super) fn queues_without_room(settings: &Settings) -> impl Iterator<Item = String> {
    settings.links.iter().flat_map(|link| {
        let shapes = if let Scheduling::Queues(shapes) = &link.scheduling { &shapes[..] } else { &[] };
        let service = settings.service_of(link);
        shapes.iter().filter(move |&&shape| service.room(shape, shapes.len()).0 == 0).map(move |shape| {
            let least = service.processing_delay.saturating_add(service.latency(shape.rate, shapes.len()));
            format!(
                "{}: the queue of {:?} admits no flow, since with packets of {} its delay is at least {least:.2?}; \
                 give it a longer delay or a higher rate",
                link.interface, shape.delay, link.largest_packet
            )
        })
    })
}

/// By default Linux takes a twentieth of each second away from real-time threads, on isolated cores too.
pub(super) fn realtime_throttling() -> Option<String> {
    let runtime = std::fs::read_to_string("/proc/sys/kernel/sched_rt_runtime_us").ok()?;
    (runtime.trim() != "-1").then(|| {
        "Linux may pause a real-time worker that is busy for long; run `sysctl kernel.sched_rt_runtime_us=-1`".into()
    })
}

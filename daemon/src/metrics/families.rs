//! The metrics. No label has text from the network. Their number depends only on the configuration and the bypasses.

use std::collections::BTreeMap;

use prometheus::{CounterVec, GaugeVec, Opts, Registry, TextEncoder};
use rsvpx_admission::Bandwidth;
use rsvpx_control::report::{Bypass, Counts, Link, Neighbor, Queue, Resources, Tunnel, TunnelState};

use crate::igp_status::{IgpCounts, IgpStatus};
use crate::runtime::Inspector;

struct Page(Registry);

pub(super) fn render(inspector: &Inspector) -> anyhow::Result<String> {
    let page = Page(Registry::new_custom(Some("rsvpx".into()), None)?);
    page.add("build_info", "Always 1.", ["version"], [([env!("CARGO_PKG_VERSION")], 1.0)])?;
    page.counts(&inspector.counts()?)?;
    page.resources(inspector.resources()?)?;
    page.links(&inspector.links()?)?;
    page.queues(&inspector.queues()?)?;
    let tunnels = inspector.tunnels()?;
    page.peers(&inspector.neighbors()?, &tunnels)?;
    page.protection(&tunnels)?;
    if let Some(status) = inspector.igp_status() {
        let counts = inspector.igp_record().counts;
        page.igp(&status, counts)?;
    }
    Ok(TextEncoder::new().encode_to_string(&page.0.gather())?)
}

impl Page {
    /// A name that ends in `_total` is a counter's.
    fn add<const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        samples: impl IntoIterator<Item = ([impl AsRef<str> + std::fmt::Debug; N], f64)>,
    ) -> prometheus::Result<()> {
        if name.ends_with("_total") {
            let family = CounterVec::new(Opts::new(name, help), &labels)?;
            samples.into_iter().for_each(|(labels, value)| family.with_label_values(&labels).inc_by(value));
            self.0.register(Box::new(family))
        } else {
            let family = GaugeVec::new(Opts::new(name, help), &labels)?;
            samples.into_iter().for_each(|(labels, value)| family.with_label_values(&labels).add(value));
            self.0.register(Box::new(family))
        }
    }

    fn counts(&self, counts: &Counts) -> prometheus::Result<()> {
        let threads = [(["worker"], counts.fast_path_messages as f64), (["control"], counts.software_messages as f64)];
        self.add("messages_handled_total", "Sound messages, by the thread that dealt with them.", ["thread"], threads)?;
        let add = |name, help, label, group: &BTreeMap<String, u64>| {
            self.add(name, help, [label], group.iter().map(|(key, &count)| ([key], count as f64)))
        };
        add("messages_received_total", "RSVP messages received.", "type", &counts.received)?;
        add("messages_sent_total", "RSVP messages sent.", "type", &counts.sent)?;
        add("drops_total", "Messages and packets dropped.", "cause", &counts.drops)?;
        add("refusals_total", "Errors that this switch originated.", "error", &counts.refusals)?;
        add("events_total", "What has happened to connections and neighbours.", "event", &counts.events)
    }

    fn resources(&self, used: Resources) -> prometheus::Result<()> {
        let add = |name, help, value: Option<u64>| self.add(name, help, [], value.map(|value| ([""; 0], value as f64)));
        add("connections", "Connections held.", Some(used.connections))?;
        add("max_connections", "The most connections that can be held.", Some(used.max_connections))?;
        add("labels_in_use", "MPLS labels given out.", Some(used.labels as u64))?;
        add("slots_in_use", "Time slots or wavelengths in use.", Some(used.slots as u64))?;
        add("resident_memory_bytes", "The memory of the process.", used.resident_bytes)
    }

    fn links(&self, links: &[Link]) -> prometheus::Result<()> {
        let add = |name, help, value: fn(&Link) -> Option<f64>| {
            self.add(name, help, ["link"], links.iter().filter_map(|link| Some(([&link.interface], value(link)?))))
        };
        add("link_up", "Whether the link is up.", |it| Some(u8::from(it.up).into()))?;
        add("link_capacity_bytes_per_second", "What calls may reserve.", |it| it.bandwidth.map(bytes_per_second))?;
        add("link_reserved_bytes_per_second", "What calls have reserved.", |it| Some(bytes_per_second(it.reserved)))
    }

    /// A queue goes by its position on its link, since its delay may change.
    fn queues(&self, queues: &[Queue]) -> prometheus::Result<()> {
        let numbered = || queues.chunk_by(|one, next| one.link == next.link).flat_map(|link| link.iter().enumerate());
        let add = |name, help, value: fn(&Queue) -> Option<f64>| {
            let sample = |(number, it): (usize, &Queue)| {
                Some(([it.link.clone(), number.to_string(), it.kind.to_string()], value(it)?))
            };
            self.add(name, help, ["link", "queue", "kind"], numbered().filter_map(sample))
        };
        add("queue_flows", "Flows in the queue.", |it| Some(it.flows.into()))?;
        add("queue_waiting_bytes", "What waits in the queue.", |it| Some(it.waiting.0 as f64))?;
        add("queue_bound_seconds", "The queue's delay bound.", |it| it.delay_us.map(seconds))?;
        add("queue_worst_delay_seconds", "The longest delay of any packet.", |it| Some(seconds(it.worst_delay_us)))?;
        add("queue_sent_packets_total", "Packets sent.", |it| Some(it.sent as f64))?;
        add("queue_policed_packets_total", "Packets beyond their contract.", |it| Some(it.policed as f64))?;
        add("queue_dropped_packets_total", "Packets that found no room.", |it| Some(it.dropped as f64))?;
        add("queue_late_packets_total", "Packets sent after their bound.", |it| Some(it.late as f64))
    }

    fn igp(&self, status: &IgpStatus, counts: IgpCounts) -> prometheus::Result<()> {
        let jobs = [("advertising", &status.advertising_problem), ("reading", &status.reading_problem)];
        let jobs = jobs.map(|(job, problem)| ([job], u8::from(problem.is_none()).into()));
        self.add("frr_up", "Whether the switch's work with FRR succeeds.", ["job"], jobs)?;
        let add = |name, help, value: Option<f64>| self.add(name, help, [], value.map(|value| ([""; 0], value)));
        let age = status.read_ms_ago.map(|age| seconds(age * 1000));
        add("igp_database_age_seconds", "How long ago the database in force was read.", age)?;
        add("igp_database_routers", "The routers in the IGP's database.", Some(counts.routers as f64))?;
        add("igp_database_links", "The links in the IGP's database, each way.", Some(counts.links as f64))?;
        add("igp_warnings", "The warnings of `show topology`.", Some(status.warnings.len() as f64))?;
        add("igp_advertisements_total", "Changes of bandwidth given to FRR.", Some(counts.advertisements as f64))
    }

    fn protection(&self, tunnels: &[Tunnel]) -> prometheus::Result<()> {
        let add = |name, help, value: fn(&Tunnel, Bypass) -> f64| {
            let sample = |tunnel: &Tunnel| {
                let bypass = tunnel.bypass?;
                let labels: [&dyn ToString; _] = [&tunnel.id, &bypass.next_hop, &tunnel.destination, &bypass.protects];
                Some((labels.map(ToString::to_string), value(tunnel, bypass)))
            };
            self.add(name, help, ["tunnel", "next_hop", "merge_point", "protects"], tunnels.iter().filter_map(sample))
        };
        add("bypass_up", "Whether the bypass is up.", |it, _| u8::from(it.state == TunnelState::Up).into())?;
        add("bypass_lsps", "The LSPs that the bypass protects.", |_, it| it.lsps as f64)?;
        add("bypass_lsps_in_use", "The LSPs that the bypass carries now.", |_, it| it.lsps_in_use as f64)?;
        add("bypass_guaranteed_bytes_per_second", "What the bypass guarantees.", |_, it| {
            bytes_per_second(it.guaranteed)
        })
    }

    fn peers(&self, neighbors: &[Neighbor], tunnels: &[Tunnel]) -> prometheus::Result<()> {
        self.add(
            "neighbors",
            "Neighbours that have been heard.",
            [],
            [([""; 0], neighbors.iter().filter(|it| it.heard).count() as f64)],
        )?;
        let count =
            |state: TunnelState| ([state.to_string()], tunnels.iter().filter(|it| it.state == state).count() as f64);
        self.add(
            "tunnels",
            "The switch's own tunnels.",
            ["state"],
            [TunnelState::Up, TunnelState::Signaling, TunnelState::Waiting].map(count),
        )?;
        let kept = tunnels
            .iter()
            .filter(|it| it.kept_up)
            .filter_map(|it| Some(([it.name.as_ref()?], u8::from(it.state == TunnelState::Up).into())));
        self.add("tunnel_up", "Whether a named tunnel of the file is up.", ["name"], kept)
    }
}

fn bytes_per_second(rate: Bandwidth) -> f64 {
    rate.bits_per_second() as f64 / 8.0
}

fn seconds(microseconds: u64) -> f64 {
    microseconds as f64 / 1e6
}

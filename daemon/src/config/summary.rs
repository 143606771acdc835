//! What a file means, for `rsvpx check`.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use rsvpx_admission::{Bandwidth, BandwidthModel, ClassType, Constraint, Size};
use rsvpx_datapath::{EgressLabel, RefreshReduction, Switching};
use serde::Serialize;

use super::schema::{LinkTable, QueueTable};
use super::{Config, SchedulerName};

/// A file's settings with the defaults filled in. A value that the switch takes from Linux at its start is `None`.
#[derive(Debug, Serialize)]
pub struct ConfigSummary {
    pub router_id: Option<Ipv4Addr>,
    pub switching: Switching,
    refresh_period_seconds: f64,
    refresh_reduction: RefreshReduction,
    egress_label: EgressLabel,
    /// The first and the last label of an MPLS switch.
    label_range: Option<[u32; 2]>,
    max_connections: usize,
    processing_delay_us: u64,
    queue_resizing: bool,
    soft_preemption_timer_seconds: f64,
    te_classes: usize,
    pub links: Vec<LinkSummary>,
    pub neighbors: usize,
    pub ports: usize,
    /// The number of time slots or wavelengths of all ports together.
    pub slots: usize,
    pub routes: usize,
    pub tunnels: usize,
    keys: usize,
}

#[derive(Debug, Serialize)]
pub struct LinkSummary {
    pub interface: String,
    pub address: Option<Ipv4Net>,
    pub bandwidth: Option<Bandwidth>,
    pub scheduler: Option<SchedulerName>,
    pub queues: Vec<QueueSummary>,
    bandwidth_model: Option<BandwidthModel>,
    pub constraints: Vec<ConstraintSummary>,
}

/// A limit for the class types from the first to the last together.
#[derive(Debug, Serialize)]
pub struct ConstraintSummary {
    pub first_class_type: ClassType,
    pub last_class_type: ClassType,
    pub limit: Bandwidth,
}

#[derive(Debug, Serialize)]
pub struct QueueSummary {
    pub delay_us: u64,
    pub rate: Bandwidth,
    pub buffer: Size,
    /// How many bytes the bursts of the queue's flows may add up to.
    pub room: Size,
}

impl Config {
    pub fn summary(&self) -> ConfigSummary {
        let settings = self.settings_without_links(Ipv4Addr::UNSPECIFIED);
        let queue = |link: &LinkTable, queue: &QueueTable| {
            let (shape, service) =
                (queue.shape(), settings.service(link.bandwidth.map(|key| key.value).unwrap_or_default()));
            QueueSummary {
                delay_us: shape.delay.as_micros() as u64,
                rate: shape.rate,
                buffer: service.buffer(shape),
                room: service.room(shape, link.queue.len()),
            }
        };
        let constraint = |Constraint { class_types, limit }| ConstraintSummary {
            first_class_type: *class_types.start(),
            last_class_type: *class_types.end(),
            limit,
        };
        let links = self.file.link.iter().map(|link| LinkSummary {
            interface: link.interface.value.0.clone(),
            address: link.address(),
            bandwidth: link.bandwidth.map(|key| key.value),
            scheduler: link.scheduler(),
            queues: link.queue.iter().map(|it| queue(link, it)).collect(),
            bandwidth_model: link.constraints.is_some().then(|| link.constraints().model),
            constraints: link.constraints().iter().map(constraint).collect(),
        });
        ConfigSummary {
            router_id: self.file.router_id(),
            switching: settings.switching,
            refresh_period_seconds: settings.refresh_period.as_secs_f64(),
            refresh_reduction: settings.refresh_reduction,
            egress_label: settings.egress_label,
            label_range: Some(settings.labels()).filter(|it| !it.is_empty()).map(|it| [it.start, it.end - 1]),
            max_connections: settings.max_connections,
            processing_delay_us: settings.processing_delay.as_micros() as u64,
            queue_resizing: settings.resizing.is_some(),
            soft_preemption_timer_seconds: settings.soft_preemption_timer.as_secs_f64(),
            te_classes: self.file.te_class.len(),
            links: links.collect(),
            neighbors: settings.neighbors.len(),
            ports: settings.ports.len(),
            slots: settings.ports.iter().map(|port| port.slots).sum(),
            routes: self.file.route.len(),
            tunnels: self.file.tunnel.len(),
            keys: self.file.key.len(),
        }
    }
}

//! Auto-bandwidth: a tunnel's bandwidth follows its traffic, by make-before-break.

use rsvpx_datapath::time::Time;

use super::request::Request;
use super::state::HeadEnd;
use super::tunnel::{Purpose, TunnelPhase, TunnelRecord};

impl TunnelRecord {
    pub(super) fn sample_deadline(&self) -> Time {
        let auto = self.request.auto_bandwidth.filter(|_| matches!(self.stage, TunnelPhase::Up(_)));
        auto.map_or(Time::NEVER, |auto| self.meter.next_sample(&auto))
    }

    /// A tunnel that has been down for an interval carries no traffic, and its last bandwidth may be what keeps it down.
    pub(super) fn shrink_if_idle(&mut self, now: Time) {
        let Some(auto) = self.request.auto_bandwidth else { return };
        if self.failures > 0 && self.meter.is_idle(&auto, now) && self.request.bandwidth != auto.min {
            log::info!("{} has been down for an interval, and asks for only {}", self.request.title(self.id), auto.min);
            self.request.bandwidth = auto.min;
        }
    }
}

impl HeadEnd {
    fn bytes_carried(&self, id: u16) -> u64 {
        self.tunnels[&id].stage.ingress().map_or(0, |(entry, _)| self.shared.fabric.traffic(entry).bytes)
    }

    pub(super) fn start_sample(&mut self, id: u16) {
        let (now, bytes) = (self.now, self.bytes_carried(id));
        self.tunnel(id).meter.start_sample(now, bytes);
    }

    /// An interval that ends during another change goes on until the next sample.
    pub(super) fn fire_sample_timer(&mut self, id: u16) {
        let (now, bytes, has_room) = (self.now, self.bytes_carried(id), self.has_room_for_a_successor());
        let TunnelRecord { meter, request, successor, .. } = self.tunnel(id);
        meter.take_sample(now, bytes);
        let auto = request.auto_bandwidth.filter(|_| has_room && successor.is_none());
        match auto.and_then(|auto| meter.conclude(&auto, request.bandwidth)) {
            Some(bandwidth) => {
                let adjusted = Request { bandwidth, ..request.clone() };
                self.start_successor(id, adjusted, Purpose::Adjustment);
            }
            None => self.arm_timer(id),
        }
    }
}

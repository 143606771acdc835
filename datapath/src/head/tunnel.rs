//! One tunnel, and the LSP that it has or wants.

use std::collections::VecDeque;
use std::time::Duration;

use rsvpx_wire::{AdminStatus, Label, Sender, Session};

use super::routes::Quest;
use super::timed::Appointment;
use super::{Caller, Request};
use crate::report::{self, Failure, RecordedHop, TunnelState};
use crate::selection::Name;
use crate::shared::Shared;
use crate::time::Time;

/// A kept tunnel waits for an answer at most this many times as long as at first.
const MOST_PATIENCE: u32 = 8;

pub(super) struct Tunnel {
    pub(super) id: u16,
    pub(super) request: Request,
    pub(super) lsp_id: u16,
    pub(super) stage: Stage,
    pub(super) due: Time,
    pub(super) refresh_at: Time,
    /// Since it was last up.
    pub(super) failures: u32,
    pub(super) failure: Option<Failure>,
    pub(super) caller: Option<Caller>,
    pub(super) successor: Option<Successor>,
    /// The LSP IDs that it has left, each with when its last packets are through.
    pub(super) predecessors: VecDeque<(u16, Time)>,
    /// What the egress has asked to be sent back.
    pub(super) status: Option<AdminStatus>,
    pub(super) appointment: Option<Appointment>,
    pub(super) quest: Quest,
}

/// The LSP that is to replace a tunnel's present one.
pub(super) struct Successor {
    pub(super) request: Request,
    pub(super) lsp_id: u16,
    pub(super) since: Time,
}

pub(super) enum Stage {
    /// It has no LSP.
    Waiting {
        since: Time,
    },
    Signaling {
        since: Time,
    },
    Up(Lsp),
}

pub(super) struct Lsp {
    /// Its place in the fabric. No neighbour is given this label.
    pub(super) entry: Label,
    pub(super) path_mtu: u32,
    pub(super) route: Vec<RecordedHop>,
    /// What this switch has promised for the first link, and all hops together.
    pub(super) own_delay_us: Option<u64>,
    pub(super) granted_delay_us: Option<u64>,
    pub(super) setup_time: Duration,
    pub(super) expires_at: Time,
}

impl Stage {
    pub(super) fn ingress(&self) -> Option<(Label, u32)> {
        if let Self::Up(lsp) = self { Some((lsp.entry, lsp.path_mtu)) } else { None }
    }
}

impl Tunnel {
    pub(super) fn new(id: u16, request: Request, caller: Caller, now: Time) -> Self {
        let stage = Stage::Waiting { since: now };
        let appointment = request.schedule.map(|it| Appointment::new(&it, now));
        Self {
            id,
            request,
            lsp_id: 0,
            stage,
            due: Time::NEVER,
            refresh_at: Time::NEVER,
            failures: 0,
            failure: None,
            caller: Some(caller),
            successor: None,
            predecessors: VecDeque::new(),
            status: None,
            quest: Quest::default(),
            appointment,
        }
    }

    pub(super) fn session(&self, shared: &Shared) -> Session {
        Session::tunnel(self.request.destination, self.id, shared.settings.router_id)
    }

    /// Of its present LSP.
    pub(super) fn name(&self, shared: &Shared) -> Name {
        (self.session(shared), Sender::lsp(shared.settings.router_id, self.lsp_id))
    }

    pub(super) fn patience(&self) -> Duration {
        self.request.patience() * self.failures.saturating_add(1).min(MOST_PATIENCE)
    }

    pub(super) fn describe(&self, shared: &Shared, now: Time) -> report::Tunnel {
        let (state, lsp) = match &self.stage {
            Stage::Waiting { .. } => (TunnelState::Waiting, None),
            Stage::Signaling { .. } => (TunnelState::Signaling, None),
            Stage::Up(lsp) => (TunnelState::Up, Some(lsp)),
        };
        let hop = lsp.and_then(|lsp| shared.fabric.ingress(lsp.entry));
        let traffic = lsp.map(|lsp| shared.fabric.traffic(lsp.entry));
        let window = self.appointment.and_then(|it| it.granted);
        let retry_in = self.due.since(now).filter(|_| state == TunnelState::Waiting);
        report::Tunnel {
            id: self.id,
            name: self.request.name.clone(),
            destination: self.request.destination,
            state,
            kept_up: self.request.keep_up,
            bandwidth: window.map_or(self.request.rate(), |window| window.rate),
            starts_in_us: window.map(|window| window.start.saturating_sub(now.elapsed()).as_micros() as u64),
            duration_us: window.map(|window| (window.end - window.start).as_micros() as u64),
            offset_us: window.zip(self.appointment).map(|(window, it)| (window.start - it.start).as_micros() as u64),
            routing: self.request.method(),
            offers_us: self.quest.found.as_ref().map(|found| found.offers_us.clone()).unwrap_or_default(),
            defer_us: self.request.defer.map(|bound| bound.as_micros() as u64),
            max_delay_us: self.request.max_delay.map(|bound| bound.as_micros() as u64),
            burst: self.request.max_delay.map(|_| self.request.burst()),
            interval_us: self.request.interval.map(|interval| interval.as_micros() as u64),
            prefixes: self.request.prefixes.clone(),
            setup_priority: self.request.priorities.setup,
            holding_priority: self.request.priorities.holding,
            lsp_id: Some(self.lsp_id).filter(|_| state != TunnelState::Waiting),
            out_link: hop.map(|hop| shared.interface(hop.link)),
            next_hop: hop.map(|hop| hop.next_hop),
            out_label: hop.map(|hop| hop.label),
            route: lsp.map(|lsp| lsp.route.clone()).unwrap_or_default(),
            own_delay_us: lsp.and_then(|lsp| lsp.own_delay_us),
            granted_delay_us: lsp.and_then(|lsp| lsp.granted_delay_us),
            setup_us: lsp.map(|lsp| lsp.setup_time.as_micros() as u64),
            packets: traffic.map(|traffic| traffic.packets),
            bytes: traffic.map(|traffic| traffic.bytes),
            retry_in_ms: retry_in.map(|left| left.as_millis() as u64),
            failure: self.failure.clone(),
        }
    }
}

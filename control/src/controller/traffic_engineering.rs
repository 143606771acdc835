//! The head end's messages go to the state machine as a neighbour's do. Route selection's go to the peers.

use rsvpx_datapath::Pipeline;
use rsvpx_datapath::pipeline::Core;
use rsvpx_datapath::process::Parts;
use rsvpx_datapath::services::arrival::{Arrival, Trust};
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_te::{LinkResources, LocalNode, TrafficEngineering};
use rsvpx_wire::Mac;

use super::state::Controller;
use crate::role::ControlRole;

const MESSAGES_PER_TURN: usize = 64;

impl Controller {
    /// Returns whether the head end had anything to say. This duty waits while a worker lags, so no message is dropped.
    pub(super) fn run_head_end(&mut self) -> bool {
        self.head_end().fire_timers();
        self.with_route_selection(|te, node| te.note_lsp_news(node));
        let messages = self.head_end().take_messages(MESSAGES_PER_TURN);
        let source = NeighborKey::head_end();
        let arrival = Arrival {
            segment: source.segment(),
            source_mac: Mac::derived_from(source.address()),
            source: source.address(),
            destination: self.core.shared().settings.router_id,
            ttl: u8::MAX,
            router_alert: false,
            trust: Trust::Unquestioned,
            is_backlogged: false,
        };
        self.receive_payloads(arrival, messages.iter().map(Vec::as_slice));
        !messages.is_empty()
    }

    pub(super) fn run_route_selection(&mut self) -> bool {
        let is_due = self.role().te.selection_deadline() <= self.core.now();
        if is_due {
            self.with_route_selection(|te, node| te.run_selection(node));
        }
        is_due
    }

    /// Lends route selection what it needs of this switch.
    pub(super) fn with_route_selection<T>(
        &mut self,
        work: impl FnOnce(&mut TrafficEngineering, &mut LocalNode<'_>) -> T,
    ) -> T {
        with_route_selection(&mut self.core, work)
    }
}

pub(super) fn with_route_selection<T>(
    core: &mut Core<ControlRole>,
    work: impl FnOnce(&mut TrafficEngineering, &mut LocalNode<'_>) -> T,
) -> T {
    let (Parts { shared, now, router, admission, role, .. }, assembler) = core.parts_and_assembler();
    let resources = LinkResources { shared, admission, deadline_tables: &mut role.deadline_links };
    work(&mut role.te, &mut LocalNode::new(now, &router.table, resources, assembler))
}

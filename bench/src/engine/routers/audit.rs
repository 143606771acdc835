//! Checks what comes out. Every frame must be the right message of the right call, for the right neighbour. Between the
//! timed stretches, its checksums, hop, routes, label and passed-on objects are checked as well.

use anyhow::{Context, ensure};
use rsvpx_datapath::LinkId;
use rsvpx_wire::{Class, Datagram, Header, Label, Message, MessageId, MessageType, Route, Subobject};

use super::lsp::{FAST_REROUTE, JUNOS_PROPERTIES, Lsp, NEIGHBORS, Router};
use crate::engine::audit::Balance;

#[derive(Default)]
pub(super) struct RouterAudit {
    pub(super) balance: Balance,
    pub(super) is_thorough: bool,
    pub(super) first_fault: Option<anyhow::Error>,
    /// For each neighbour, the identifiers that it has yet to acknowledge.
    pub(super) unacknowledged: [Vec<MessageId>; NEIGHBORS],
    newest_message_id: Option<u32>,
}

/// Which LSP a call is for. Consecutive calls get LSPs that lie far apart.
#[inline]
pub(super) fn lsp_of(lsps: &[Lsp], call: u32) -> &Lsp {
    &lsps[((u64::from(call.wrapping_mul(0x9e37_79b9)) * lsps.len() as u64) >> 32) as usize]
}

impl RouterAudit {
    /// `None` for anything but a Path, a Resv or a PathTear, and for a retransmission.
    #[inline]
    pub(super) fn see(&mut self, lsps: &[Lsp], link: LinkId, frame: &[u8]) -> Option<()> {
        let word = |at: usize| Some(u32::from_be_bytes(*frame.get(at..)?.first_chunk()?));
        let (to, start) = (Router::receiver_of(frame)?, 14 + usize::from(frame.get(14)? & 0xf) * 4);
        let stage = [1, 2, 5].iter().position(|kind| Some(kind) == frame.get(start + 1))?;
        let mut at = start + Header::LENGTH;
        while *frame.get(at + 2)? != Class::Session.number() {
            if frame[at + 2] == Class::MessageId.number() {
                let id = MessageId::new(word(at + 4)?, word(at + 8)?, false);
                self.unacknowledged[usize::from(to.0)].push(id);
                if self.newest_message_id >= Some(id.id) {
                    return None;
                }
                self.newest_message_id = Some(id.id);
            }
            at += usize::from(*frame.get(at + 1)?).max(4);
        }
        let call = word(at + 12)?;
        let lsp = lsp_of(lsps, call);
        if (to, link) == (if stage == 1 { lsp.phop() } else { lsp.nhop() }, to.link()) {
            self.balance.book(stage, call, -1);
        }
        if self.is_thorough
            && let Err(fault) = examine(lsp, to, frame)
        {
            self.first_fault.get_or_insert(fault);
        }
        Some(())
    }
}

#[cold]
fn examine(lsp: &Lsp, to: Router, frame: &[u8]) -> anyhow::Result<()> {
    let message = Message::parse(Header::parse_whole(Datagram::parse(frame)?.payload)?)?;
    let (kind, hop) = (message.kind(), message.hop().context("no RSVP_HOP")?);
    ensure!(hop.address == to.own_address(), "a {kind} names the hop {}", hop.address);
    let route = |class: Class| message.object(class).and_then(Route::parse);
    let mut recorded = route(Class::RecordRoute).into_iter().flat_map(Route::subobjects);
    let is_junos = lsp.phop().runs_junos();
    if is_junos && kind != MessageType::PathTear {
        ensure!(
            matches!(recorded.next(), Some(Subobject::Hop(own)) if own.address == to.own_address()),
            "a {kind} does not record this hop"
        );
    }
    match kind {
        MessageType::Path => {
            let explicit = route(Class::ExplicitRoute).context("no explicit route")?;
            ensure!(
                explicit.subobjects().eq(lsp.hops_ahead.iter().copied().map(Subobject::Hop)),
                "the explicit route did not advance by one hop"
            );
            let opaque = [&JUNOS_PROPERTIES[..], &FAST_REROUTE[..]].into_iter().filter(|_| is_junos);
            ensure!(
                message.passed_on().map(|object| object.bytes()).eq(opaque),
                "a Path's opaque objects have changed"
            );
        }
        MessageType::Resv => {
            let label = message.object(Class::Label).and_then(|label| Label::parse(label, false));
            let label = label.filter(|label| label.is_assignable_mpls()).context("no valid label")?;
            ensure!(!is_junos || recorded.next() == Some(Subobject::Label(label)), "a Resv does not record its label");
            ensure!(
                recorded.count() == if is_junos { lsp.hops_ahead.len() * 3 } else { 0 },
                "a Resv has lost recorded hops"
            );
        }
        _ => {}
    }
    Ok(())
}

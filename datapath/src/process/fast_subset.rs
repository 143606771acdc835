//! The fast subset: the messages that a worker handles itself.
//!
//! A worker allocates only to grow its pool of buffers (`tables/spill.rs`), and has none of the control thread's
//! features. A worker gives any other message to the control thread, which runs the same state machine. A worker also
//! hands over a new Path that has found no room and may wait.

use rsvpx_wire::{Class, Message, MessageType, Object, Search, Traffic};

use super::bound_answer::longest_bound_answer_for;
use super::machine::StateMachine;
use super::path::PathRequest;
use super::resv::ResvRequest;
use super::role::Role;
use crate::services::terms::{FLOWSPEC_LENGTH, GUARANTEED_FLOWSPEC_LENGTH, asks_for_a_bound};
use crate::tables::connection::Phase;
use crate::tables::neighbors::NeighborKey;
use crate::tables::spill::LARGEST_KEPT;
use crate::tables::state::EntryId;

/// What an egress stores beside a Path: its FLOWSPEC, and perhaps the eight bytes of a reflected ADMIN_STATUS.
const USUAL_ANSWER_LENGTH: usize = FLOWSPEC_LENGTH + 8;

/// How much the state machine knows of a message when it asks whether a worker may go on.
#[derive(Clone, Copy)]
pub(super) enum Work<'a> {
    /// The message's type and classes of objects, and one entry of its session.
    Message {
        any: Option<EntryId>,
    },
    Path {
        request: &'a PathRequest,
        from: NeighborKey,
        any: Option<EntryId>,
    },
    Resv(&'a ResvRequest<'a>),
}

impl<R: Role> StateMachine<R> {
    #[inline(always)]
    pub(super) fn is_in_fast_subset(&mut self, message: &Message<'_>, work: Work<'_>) -> bool {
        match work {
            Work::Message { any } => {
                let is_usual = match message.kind() {
                    MessageType::Path | MessageType::Resv | MessageType::Ack => true,
                    MessageType::PathTear => message.has(Class::SenderTemplate),
                    MessageType::ResvTear => !message.has_several(Class::FilterSpec),
                    _ => false,
                };
                is_usual
                    && (!message.has_unknown() || self.only_passes_unknown_objects_on(message))
                    && !matches!(any, Some(any) if self.state[any].connection.phase == Phase::ControlThread)
            }

            Work::Path { request: PathRequest::Refresh { .. }, .. } => true,
            Work::Path { request: PathRequest::Trigger { existing: Some(_), .. }, .. } => false,
            Work::Path { request: PathRequest::Trigger { existing: None, sender, .. }, from, any } => {
                !matches!(any, Some(any) if self.has_namesake(any, *sender))
                    && !self.admission.waiters_come_first(Some(message))
                    && !message.has(Class::UpstreamLabel)
                    && message.state().len() + USUAL_ANSWER_LENGTH <= LARGEST_KEPT
                    && (!asks_for_a_bound(message) || self.is_simple_delay_bound(from, &message.anew()))
            }

            Work::Resv(ResvRequest::UnknownStyle | ResvRequest::Single { flow: None, .. }) => true,
            Work::Resv(ResvRequest::Elaborate(_)) => false,
            Work::Resv(ResvRequest::Single { flow: Some(flow), .. }) => {
                self.state[flow.id].stored.path_length() + flow.objects.length() <= LARGEST_KEPT
                    && !(self.shared.has_schedulers() && self.needs_a_deadline_table(flow.id, flow.objects.flowspec))
            }
        }
    }

    /// Whether each object of an unknown class is only passed on or ignored (RFC 2205, 3.10). Two kinds need the control
    /// thread: a mandatory object, which it refuses or acts on, and the mark of a Path that follows a flooded search,
    /// for which it frees what the search has reserved.
    #[inline(always)]
    fn only_passes_unknown_objects_on(&self, message: &Message<'_>) -> bool {
        message.rejection().is_none() && !Search::is_marked(message, self.shared.settings.enterprise)
    }

    /// Whether a worker may admit a Path with a delay bound. It may not if the outgoing link is a deadline link, whose
    /// admission test takes long, or if this switch is the egress and its answer may not fit the entry.
    #[inline(never)]
    fn is_simple_delay_bound(&mut self, phop: NeighborKey, path: &Message<'_>) -> bool {
        let Some(session) = path.session() else { return true };
        if self.router.table.is_local(session.destination()) {
            return path.state().len() + GUARANTEED_FLOWSPEC_LENGTH + longest_bound_answer_for(path) <= LARGEST_KEPT;
        }
        if self.shared.scheduled_links().all(|link| link.queues.is_some()) {
            return true;
        }
        let onward = self.next_hop(session, phop, None, path).ok().flatten();
        onward.is_none_or(|onward| !self.shared.has_deadlines(onward.next.neighbor.link()))
    }

    #[cold]
    fn needs_a_deadline_table(&self, id: EntryId, flowspec: &[u8]) -> bool {
        let traffic = Object::first(flowspec).and_then(Traffic::parse);
        self.out_link(id).is_some_and(|link| self.shared.has_deadlines(link))
            && traffic.is_some_and(|traffic| self.wants_a_hold(id, traffic))
    }
}

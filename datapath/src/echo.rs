//! Signaling's side of LSP ping: an answer travels to the thread that has its LSP's state, to have its FEC validated.

use std::cell::Cell;

use rsvpx_oam::echo::{Answer, Binding, Fec};

use crate::counters::DropCause;
use crate::pipeline::Core;
use crate::process::Role;
use crate::services::rings::Handoff;
use crate::tables::connection::Phase;

/// Validates the answer's FEC, or hands the answer to the thread that can. `worker` is to send an answer that is
/// complete, and gets it returned if it is this thread.
pub fn validate_echo<R: Role>(core: &mut Core<R>, mut answer: Box<Answer>, worker: usize) -> Option<Box<Answer>> {
    let next = match answer.awaited_fec().map(|fec| look_up(core, fec)) {
        Some(Err(Elsewhere(thread))) => thread,
        Some(Ok(bindings)) => {
            answer.validate(&bindings);
            worker
        }
        None => worker,
    };
    if next == core.thread() {
        return Some(answer);
    }
    // The last of a ring's room is for signaling.
    if core.rings().is_congested(next) {
        core.count_drop(DropCause::RingFull);
    } else {
        core.hand_off(next, Handoff::Echo(Cell::new(Some(answer))), &[]);
    }
    None
}

/// This thread knows more of a session.
struct Elsewhere(usize);

fn look_up<R: Role>(core: &Core<R>, Fec { session, sender }: Fec) -> Result<Vec<Binding>, Elsewhere> {
    let (shared, state) = (core.shared(), core.machine().state());
    let hash = shared.hash(session);
    if !R::IS_CONTROL_THREAD && shared.owner(hash) != core.thread() {
        return Err(Elsewhere(shared.owner(hash)));
    }
    let first = state.find_session(session, hash);
    if first.is_some_and(|id| state[id].connection.phase == Phase::ControlThread) {
        return Err(Elsewhere(shared.control_thread()));
    }
    let connections = first.into_iter().flat_map(|first| state.ring(first)).map(|id| &state[id].connection);
    let established =
        connections.filter(|it| it.sender == sender && it.phase == Phase::Established && !it.is_circuit());
    let bindings = established.filter_map(|it| {
        // A merged connection has no NHOP of its own.
        let leader = it.leader().map_or(it, |leader| &state[leader].connection);
        Some(Binding { label: it.in_label?, is_egress: leader.nhop.is_none() })
    });
    Ok(bindings.collect())
}

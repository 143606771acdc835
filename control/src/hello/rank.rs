//! Which of a router's sessions decides what becomes of its state.
//!
//! A router may run several sessions with this switch (RFC 4558, section 3). Its Node-ID session then decides, so that
//! one restart is not acted on twice.

use std::collections::BTreeMap;

use rsvpx_datapath::time::Time;

use super::coverage::Addresses;
use super::session::{Session, Superior};

pub(super) type Sessions = BTreeMap<Addresses, Session>;

fn outranks(sessions: &Sessions, one: Addresses, other: Addresses) -> bool {
    let [wide, narrow] = [one, other].map(|addresses| &sessions[&addresses].coverage);
    let is_wider = || !narrow.is_node_id() || !narrow.includes(wide.to());
    one != other && wide.is_node_id() && wide.includes(narrow.to()) && (is_wider() || one < other)
}

pub(super) fn superior(sessions: &Sessions, of: Addresses, now: Time) -> Superior {
    let nodes = sessions.iter().filter(|(_, it)| it.coverage.is_node_id());
    let others = nodes.filter(|&(&other, _)| outranks(sessions, other, of));
    others.map(|(_, it)| it.as_superior(now)).find(|&it| it != Superior::None).unwrap_or(Superior::None)
}

/// Changes each session that `superior` outranks, unless it is down.
pub(super) fn change_lesser(sessions: &mut Sessions, superior: Addresses, change: impl Fn(&mut Session)) {
    if !sessions[&superior].coverage.is_node_id() {
        return;
    }
    let lesser: Vec<_> = sessions.keys().copied().filter(|&other| outranks(sessions, superior, other)).collect();
    for (_, session) in sessions.iter_mut().filter(|(key, it)| lesser.contains(key) && it.last_hello().is_some()) {
        change(session);
    }
}

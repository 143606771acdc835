//! Srefresh messages and NACKs that arrive (RFC 2961, section 5). Both name state by its identifier alone.
//!
//! The workers keep no index of identifiers, because that would cost every call. The control thread keeps an index of
//! those that an Srefresh has listed. A [`Renewal`] walks to the connections in that index, and an
//! [`IdentifierSearch`] walks all tables for the identifiers that the index lacks.

use std::cmp::Reverse;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use rsvpx_datapath::counters::{DropCause, Event};
use rsvpx_datapath::services::walk::{ConnectionAction, Connections, EntryLocation, Visitor, Walker};
use rsvpx_datapath::tables::connection::{Connection, Phase, PhopStatus};
use rsvpx_datapath::tables::message_ids::OwnId;
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::tables::state::EntryId;
use rsvpx_datapath::time::Time;
use rsvpx_wire::MessageId;

/// The most identifiers that wait for a walk. A neighbour repeats those beyond this. A large table is searched seldom,
/// and so lets more wait for a search.
const MAX_WAITING: usize = 65_536;
/// The next search waits this many times as long as the last one took.
const REST: u32 = 4;
/// It also waits this long for each thousand connections that the last one saw. Every new LSP brings unknown
/// identifiers, and without this rest the searches for them would take a fifth of each worker's time.
const REST_PER_THOUSAND: Duration = Duration::from_millis(2);
/// So many NACKs fit any link that carries IPv4 without fragments (RFC 791), even if they are signed.
const NACKS_PER_MESSAGE: usize = 40;

/// A neighbour, with the identifier that it has given to one of its states.
type StateName = (NeighborKey, MessageId);

#[derive(Default)]
pub(crate) struct IdentifierSearch {
    unknown: HashSet<StateName>,
    found: Vec<(StateName, EntryLocation)>,
    /// The switch's own identifiers for which a neighbour has no state.
    nacked: HashSet<u32>,
    started_at: Time,
    connections_seen: u32,
}

#[derive(Default)]
pub(crate) struct Renewal {
    /// Sorted by thread, with those of the first thread at the end.
    listed: Vec<(StateName, EntryLocation)>,
    /// The states that were no longer where the index had them.
    missed: Vec<StateName>,
}

#[derive(Default)]
pub(crate) struct Summaries {
    index: HashMap<StateName, EntryLocation>,
    /// The index keeps the identifiers of ended connections until it has grown to this length.
    max_index_length: usize,
    max_unknown: usize,
    next_search: IdentifierSearch,
    /// [`Time::NEVER`] while a search is under way.
    search_at: Time,
    next_renewal: Renewal,
    is_renewing: bool,
}

impl Summaries {
    pub(crate) fn new(max_connections: usize) -> Self {
        // A connection has two identifiers.
        let max_index_length = max_connections * 3;
        Self { max_index_length, max_unknown: MAX_WAITING.max(max_connections / 4), ..Self::default() }
    }

    /// Takes one identifier of an Srefresh.
    pub(crate) fn note_listed(&mut self, neighbor: NeighborKey, id: MessageId) -> Result<(), DropCause> {
        let (name, listed, unknown) = ((neighbor, id), &mut self.next_renewal.listed, &mut self.next_search.unknown);
        match self.index.get(&name) {
            Some(&location) if listed.len() < MAX_WAITING => listed.push((name, location)),
            None if unknown.len() < self.max_unknown => _ = unknown.insert(name),
            _ => return Err(DropCause::RingFull),
        }
        Ok(())
    }

    pub(crate) fn note_nack(&mut self, id: u32) {
        if self.next_search.nacked.len() < MAX_WAITING {
            self.next_search.nacked.insert(id);
        }
    }

    fn wants_a_search(&self) -> bool {
        !self.next_search.unknown.is_empty() || !self.next_search.nacked.is_empty()
    }

    fn wants_a_renewal(&self) -> bool {
        !self.is_renewing && !self.next_renewal.listed.is_empty()
    }

    /// When the next walk is to start.
    pub(crate) fn next_deadline(&self) -> Time {
        match (self.wants_a_renewal(), self.wants_a_search()) {
            (true, _) => Time::default(),
            (false, true) => self.search_at,
            (false, false) => Time::NEVER,
        }
    }

    pub(crate) fn next_search(&mut self, now: Time) -> Option<IdentifierSearch> {
        (self.wants_a_search() && self.search_at <= now).then(|| {
            self.search_at = Time::NEVER;
            IdentifierSearch { started_at: now, ..std::mem::take(&mut self.next_search) }
        })
    }

    pub(crate) fn next_renewal(&mut self) -> Option<Renewal> {
        self.wants_a_renewal().then(|| {
            self.is_renewing = true;
            self.next_renewal.listed.sort_by_key(|(_, location)| Reverse(location.thread));
            std::mem::take(&mut self.next_renewal)
        })
    }

    pub(crate) fn conclude_renewal(&mut self, Renewal { missed, .. }: Renewal) {
        self.is_renewing = false;
        missed.iter().for_each(|name| _ = self.index.remove(name));
        let room = self.max_unknown.saturating_sub(self.next_search.unknown.len());
        self.next_search.unknown.extend(missed.into_iter().take(room));
    }

    /// Returns the identifiers that no connection has, in one list for each message of NACKs.
    pub(crate) fn conclude_search(
        &mut self,
        search: IdentifierSearch,
        now: Time,
    ) -> Vec<(NeighborKey, Vec<MessageId>)> {
        let rest = now.since(search.started_at).unwrap_or_default() * REST;
        self.search_at = now + rest.max(REST_PER_THOUSAND * (search.connections_seen / 1000));
        if self.index.len() > self.max_index_length {
            self.index.clear();
        }
        self.index.extend(search.found);
        let mut unknown: Vec<_> = search.unknown.into_iter().collect();
        unknown.sort_by_key(|&(neighbor, id)| (neighbor.address(), neighbor.link(), id.id));
        let messages = unknown.chunk_by(|one, other| one.0 == other.0).flat_map(|all| all.chunks(NACKS_PER_MESSAGE));
        messages.map(|names| (names[0].0, names.iter().map(|&(_, id)| id).collect())).collect()
    }
}

impl Visitor for Renewal {
    fn step(&mut self, _: &mut Walker, connections: &mut dyn Connections) -> bool {
        let Some((name, location)) = self.listed.pop_if(|(_, location)| location.thread == connections.thread()) else {
            return false;
        };
        if !(connections.state()[location.id].connection.is_live() && renew(connections, location.id, name)) {
            self.missed.push(name);
        }
        true
    }
}

impl Visitor for IdentifierSearch {
    fn step(&mut self, walker: &mut Walker, connections: &mut dyn Connections) -> bool {
        walker.visit_next(connections, |connections, id| {
            self.connections_seen += 1;
            for name in state_names(&connections.state()[id].connection).into_iter().flatten() {
                if self.unknown.remove(&name) && renew(connections, id, name) {
                    self.found.push((name, EntryLocation { thread: connections.thread(), id }));
                }
            }
            let Connection { path, resv, phase, .. } = connections.state()[id].connection;
            let mut is_nacked = |sent: Option<OwnId>| sent.is_some_and(|sent| self.nacked.remove(&sent.number()));
            if is_nacked(resv.sent_id) && phase == Phase::Established {
                connections.act(id, ConnectionAction::ResendResv);
            }
            if is_nacked(path.sent_id) {
                connections.act(id, ConnectionAction::ResendPath);
            }
        })
    }
}

/// The names of a connection's path state and of its reservation state.
fn state_names(connection: &Connection) -> [Option<StateName>; 2] {
    let resv_hop = connection.resv_hop.filter(|_| connection.phase == Phase::Established);
    [(Some(connection.phop), connection.path.heard_id), (resv_hop, connection.resv.heard_id)]
        .map(|(neighbor, id)| Some((neighbor?, id?.without_flags())))
}

/// Renews the named state as a whole refresh would. One Resv may have spoken for several senders of the session.
fn renew(connections: &mut dyn Connections, first: EntryId, name: StateName) -> bool {
    let (now, mut next, mut is_found) = (connections.now(), Some(first), false);
    while let Some(id) = next {
        next = connections.state().after(id, first);
        let entry = &connections.state()[id];
        match state_names(&entry.connection).map(|own| own == Some(name)) {
            [true, _] => {
                let period = entry.stored.refresh_milliseconds();
                let connection = connections.connection_mut(id);
                (connection.path.expires_at, connection.phop_status) =
                    (now.after_lifetime(period), PhopStatus::Present);
            }
            [_, true] => {
                let connection = connections.connection_mut(id);
                connection.resv.expires_at = now.after_lifetime(connection.resv_milliseconds);
            }
            _ => continue,
        }
        connections.count(Event::SummariesAbsorbed);
        is_found = true;
    }
    is_found
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_kit::*;

    #[test]
    fn a_search_indexes_the_states_that_it_finds_and_nacks_the_others() {
        let (mut core, mut summaries) = (control_core(settings()), Summaries::new(64));
        let [known, unknown] = [5, 6].map(|id| MessageId::new(1, id, false));
        let id = establish(&mut core, &Sample::path(1, 10), 10);
        core.connection_mut(id).path.heard_id = Some(known);
        [known, unknown].into_iter().for_each(|id| summaries.note_listed(phop(), id).unwrap());
        let mut search = summaries.next_search(at(0)).unwrap();
        walk(&mut search, &mut core);
        assert_eq!(search.connections_seen, 1);
        assert_eq!(summaries.conclude_search(search, at(0)), [(phop(), vec![unknown])]);

        // The next Srefresh needs no search.
        core.connection_mut(id).path.expires_at = at(1);
        summaries.note_listed(phop(), known).unwrap();
        assert!(summaries.next_search(at(0)).is_none());
        walk(&mut summaries.next_renewal().unwrap(), &mut core);
        assert_eq!(core.state()[id].connection.path.expires_at, at(157_500));
    }

    #[test]
    fn a_large_table_is_searched_seldom_however_quick_the_search() {
        let mut summaries = Summaries::new(64);
        summaries.conclude_search(IdentifierSearch { connections_seen: 1_000_000, ..Default::default() }, at(0));
        summaries.note_listed(phop(), MessageId::new(1, 5, false)).unwrap();
        assert!(summaries.next_search(at(1999)).is_none());
        assert!(summaries.next_search(at(2000)).is_some());
    }
}

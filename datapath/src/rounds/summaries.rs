//! Srefresh messages and NACKs that arrive (RFC 2961, section 5). Both name state by its identifier alone.
//!
//! The workers keep no index of identifiers, which would cost every call. The control thread keeps one of those that
//! have been listed, and has the tables searched for any that it lacks.

use std::time::Duration;

use foldhash::{HashMap, HashSet};
use rsvpx_wire::{MessageId, MessageType};

use super::Address;
use crate::counters::{DropCause, Event};
use crate::engine::Engine;
use crate::tables::connection::{Connection, Phase};
use crate::tables::message_ids::OwnId;
use crate::tables::neighbors::PeerKey;
use crate::tables::state::EntryId;
use crate::time::Time;
use crate::transmit::{Numbering, Outgoing};

/// Of identifiers that wait for a round of either kind. A neighbour repeats those beyond it.
const MAX_WAITING: usize = 65_536;
/// The next search waits this many times as long as the last one took.
const REST: u32 = 4;
/// So many fit any link that carries IPv4 without fragments (RFC 791), even if they are signed.
const NACKS_PER_MESSAGE: usize = 40;

type Name = (PeerKey, MessageId);

#[derive(Default)]
pub(super) struct Search {
    unknown: HashSet<Name>,
    found: Vec<(Name, Address)>,
    nacked: HashSet<u32>,
    since: Time,
}

#[derive(Default)]
pub(super) struct Renewal {
    /// By engine, the last first.
    listed: Vec<(Name, Address)>,
    missed: Vec<Name>,
}

#[derive(Default)]
pub(crate) struct Summaries {
    index: HashMap<Name, Address>,
    search: Search,
    /// Never while one is under way.
    search_at: Time,
    renewal: Renewal,
    is_renewing: bool,
}

impl Summaries {
    pub(crate) fn note_nack(&mut self, id: u32) {
        if self.search.nacked.len() < MAX_WAITING {
            self.search.nacked.insert(id);
        }
    }

    fn has_searches(&self) -> bool {
        !self.search.unknown.is_empty() || !self.search.nacked.is_empty()
    }

    fn can_renew(&self) -> bool {
        !self.is_renewing && !self.renewal.listed.is_empty()
    }

    pub(super) fn next_deadline(&self) -> Time {
        if self.can_renew() {
            Time::default()
        } else if self.has_searches() {
            self.search_at
        } else {
            Time::NEVER
        }
    }

    pub(super) fn next_search(&mut self, now: Time) -> Option<Search> {
        (self.has_searches() && self.search_at <= now).then(|| {
            self.search_at = Time::NEVER;
            Search { since: now, ..std::mem::take(&mut self.search) }
        })
    }

    pub(super) fn next_renewal(&mut self) -> Option<Renewal> {
        self.can_renew().then(|| {
            self.is_renewing = true;
            self.renewal.listed.sort_by_key(|(_, address)| std::cmp::Reverse(address.engine));
            std::mem::take(&mut self.renewal)
        })
    }

    pub(super) fn conclude_renewal(&mut self, Renewal { missed, .. }: Renewal) {
        self.is_renewing = false;
        missed.iter().for_each(|name| _ = self.index.remove(name));
        let room = MAX_WAITING.saturating_sub(self.search.unknown.len());
        self.search.unknown.extend(missed.into_iter().take(room));
    }
}

/// Those of its Path and of its Resv.
fn names(connection: &Connection) -> [Option<Name>; 2] {
    let reserver = connection.reserver.filter(|_| connection.phase == Phase::Established);
    [(Some(connection.upstream), connection.path.heard_id), (reserver, connection.resv.heard_id)]
        .map(|(peer, id)| Some((peer?, id?.without_flags())))
}

impl Engine {
    /// For the control thread.
    pub(crate) fn note_listed(&mut self, peer: PeerKey, id: MessageId) -> Result<(), DropCause> {
        let Summaries { index, search, renewal, .. } = &mut self.summaries;
        match index.get(&(peer, id)) {
            Some(&address) if renewal.listed.len() < MAX_WAITING => renewal.listed.push(((peer, id), address)),
            None if search.unknown.len() < MAX_WAITING => _ = search.unknown.insert((peer, id)),
            _ => return Err(DropCause::RingFull),
        }
        Ok(())
    }

    pub(super) fn renew_next(&mut self, renewal: &mut Renewal) -> bool {
        let Some((name, Address { id, .. })) = renewal.listed.pop_if(|(_, address)| address.engine == self.number)
        else {
            return false;
        };
        if !(self.state[id].connection.is_live() && self.renew(id, name)) {
            renewal.missed.push(name);
        }
        true
    }

    /// As a whole refresh would. One Resv may have spoken for several senders of the session.
    fn renew(&mut self, first: EntryId, name: Name) -> bool {
        let (mut next, mut is_found) = (Some(first), false);
        while let Some(id) = next {
            next = self.state.after(id, first);
            let [is_path, is_resv] = names(&self.state[id].connection).map(|own| own == Some(name));
            let entry = &mut self.state[id];
            if is_path {
                entry.connection.path.expires_at =
                    self.now.after_lifetime(entry.stored.path().refresh_milliseconds().unwrap_or_default());
            } else if is_resv {
                entry.connection.resv.expires_at = self.now.after_lifetime(entry.connection.resv_milliseconds);
            } else {
                continue;
            }
            self.counters.note(Event::SummariesAbsorbed);
            is_found = true;
        }
        is_found
    }

    pub(super) fn compare_identifiers(&mut self, id: EntryId, search: &mut Search) {
        for name in names(&self.state[id].connection).into_iter().flatten() {
            if search.unknown.remove(&name) && self.renew(id, name) {
                search.found.push((name, Address { engine: self.number, id }));
            }
        }
        let Connection { path, resv, phase, session, .. } = self.state[id].connection;
        let mut is_nacked = |sent: Option<OwnId>| sent.is_some_and(|sent| search.nacked.remove(&sent.number()));
        if is_nacked(resv.sent_id) && phase == Phase::Established {
            self.send_resv(id, true, &[]);
            self.arm_timer(id);
        }
        if is_nacked(path.sent_id) {
            self.resend_path(id, true);
            if self.is_software {
                self.release_if_empty(session);
            }
        }
    }

    pub(super) fn conclude_search(&mut self, Search { unknown, found, since, .. }: Search) {
        let summaries = &mut self.summaries;
        summaries.search_at = self.now + self.now.since(since).unwrap_or(Duration::ZERO) * REST;
        // A connection has two identifiers. Those of ended ones stay until this.
        if summaries.index.len() > self.shared.settings.max_connections * 3 {
            summaries.index.clear();
        }
        summaries.index.extend(found);
        let mut unknown: Vec<_> = unknown.into_iter().collect();
        unknown.sort_by_key(|&(peer, id)| (peer.address(), peer.link(), id.id));
        for names in unknown.chunk_by(|one, other| one.0 == other.0).flat_map(|all| all.chunks(NACKS_PER_MESSAGE)) {
            self.transmitter.send(Outgoing::to_neighbor(MessageType::Ack, names[0].0), Numbering::None, |out, _| {
                names.iter().for_each(|(_, id)| id.emit_nack(out));
            });
        }
    }
}

//! Security associations (RFC 2747): which key counts when, and which sequence numbers have been used.

use std::net::Ipv4Addr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam::utils::CachePadded;
use foldhash::HashMap;
use rsvpx_wire::{Class, Header, Integrity};

use super::Signer;
use crate::Settings;
use crate::counters::DropCause;
use crate::time::Time;

/// The sequence numbers that have been seen. Zero stands for none, so each is kept plus one.
struct ReplayWindow {
    highest: CachePadded<AtomicU64>,
    /// By the number, modulo the size of the window.
    seen: Box<[AtomicU64]>,
}

impl ReplayWindow {
    fn accepts(&self, sequence: u64) -> bool {
        let (number, size) = (sequence.wrapping_add(1).max(1), self.seen.len() as u64);
        let raise = |known: u64| (known == 0 || number.wrapping_sub(known).cast_signed() > 0).then_some(number);
        let behind = self
            .highest
            .fetch_update(Relaxed, Relaxed, raise)
            .map_or_else(|highest| highest.wrapping_sub(number), |_| 0);
        behind < size && self.seen[(number % size) as usize].fetch_update(Relaxed, Relaxed, raise).is_ok()
    }
}

pub(crate) struct Association {
    /// The one that is sent, and whether the neighbour must send it too.
    pub(crate) id: u64,
    is_id_shared: bool,
    signer: Signer,
    valid_from: Duration,
    valid_until: Duration,
    next_sequence: CachePadded<AtomicU64>,
    window: ReplayWindow,
}

impl Association {
    pub(crate) fn sign(&self, message: &[u8], signed: &mut Vec<u8>) {
        self.signer.sign(self.id, self.next_sequence.fetch_add(1, Relaxed), message, signed);
    }
}

pub(crate) struct Associations {
    all: Vec<Association>,
    /// Positions in `all`, by when they become valid.
    by_neighbor: HashMap<Ipv4Addr, Vec<usize>>,
    started_at: Duration,
}

impl Associations {
    pub(super) fn new(settings: &Settings) -> Self {
        let started_at = settings.started_at;
        // Section 3.2: by the clock, so that they go on rising after a restart.
        let first_sequence = started_at.as_secs() << 32 | (u64::from(started_at.subsec_nanos()) * 4);
        let mut associations = Self { all: Vec::new(), by_neighbor: HashMap::default(), started_at };
        let mut keys: Vec<_> = settings.security.keys.iter().zip(1..).collect();
        keys.sort_by_key(|(key, _)| key.valid_from);
        for (position, (key, number)) in keys.into_iter().enumerate() {
            key.neighbor
                .iter()
                .for_each(|&address| associations.by_neighbor.entry(address).or_default().push(position));
            let seen = (0..settings.security.replay_window.max(1)).map(|_| AtomicU64::new(0)).collect();
            associations.all.push(Association {
                id: key.id.unwrap_or(u64::from(settings.router_id.to_bits()) << 16 | number),
                is_id_shared: key.id.is_some(),
                signer: Signer::new(key.algorithm, &key.secret),
                valid_from: key.valid_from,
                valid_until: key.valid_until.unwrap_or(Duration::MAX),
                next_sequence: AtomicU64::new(first_sequence).into(),
                window: ReplayWindow { highest: CachePadded::default(), seen },
            });
        }
        associations
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub(crate) fn knows(&self, neighbor: Ipv4Addr) -> bool {
        self.by_neighbor.contains_key(&neighbor)
    }

    fn of(&self, neighbor: Ipv4Addr) -> impl Iterator<Item = &Association> {
        self.by_neighbor.get(&neighbor).into_iter().flatten().map(|&position| &self.all[position])
    }

    fn clock(&self, now: Time) -> Duration {
        self.started_at + Duration::from_nanos(now.0)
    }

    /// Sections 5.1 and 5.3: a new key takes over in the middle of the overlap, and the last one never ends.
    pub(crate) fn for_sending(&self, neighbor: Ipv4Addr, now: Time) -> Option<&Association> {
        let now = self.clock(now);
        self.of(neighbor).reduce(|old, new| {
            let overlap = old.valid_until.min(new.valid_until).saturating_sub(new.valid_from);
            let takes_over_at =
                new.valid_from + if old.valid_until == Duration::MAX { Duration::ZERO } else { overlap / 2 };
            let has_ended_first = new.valid_until <= now && new.valid_until < old.valid_until;
            if takes_over_at <= now && !has_ended_first { new } else { old }
        })
    }

    pub(crate) fn is_expired(&self, association: &Association, now: Time) -> bool {
        association.valid_until <= self.clock(now)
    }

    /// Those that are valid, and the one that this switch sends with.
    pub(crate) fn in_force(&self, neighbor: Ipv4Addr, now: Time) -> impl Iterator<Item = &Association> {
        let is_sending =
            move |it: &Association| self.for_sending(neighbor, now).is_some_and(|own| std::ptr::eq(own, it));
        self.of(neighbor).filter(move |it| (it.valid_from..it.valid_until).contains(&self.clock(now)) || is_sending(it))
    }

    pub(super) fn verify(&self, neighbor: Ipv4Addr, header: Header<'_>, now: Time) -> Result<(), DropCause> {
        // A damaged copy must not use the number up.
        header.verify_checksum()?;
        let object = header.peek(Class::Integrity).ok_or(DropCause::Unsigned)?;
        let Integrity { key_id, sequence, digest } = Integrity::parse(object).ok_or(DropCause::BadSignature)?;
        let at = digest.as_ptr().addr() - header.bytes().as_ptr().addr();
        // A message with this switch's made-up ID is one of its own, sent back.
        let mut candidates = self.in_force(neighbor, now).filter(|it| (it.id == key_id) == it.is_id_shared);
        let association = candidates.find(|it| it.signer.verifies(header.bytes(), at, digest.len()));
        association.ok_or(DropCause::BadSignature)?.window.accepts(sequence).then_some(()).ok_or(DropCause::Replayed)
    }
}

//! Checks what comes out. Every frame must be the right message of the right call. Between the
//! timed stretches, its checksums, hop, route, traffic and label are checked as well.

use anyhow::{Context, bail, ensure};
use foldhash::{HashMap, HashSet};
use rsvpx_datapath::LinkId;
use rsvpx_wire::{
    Adspec, Class, Datagram, Header, InterfaceId, Label, Mac, Message, MessageType, Route, Subobject, Traffic,
};

use super::Kind;
use super::frames::{self, DOWNSTREAM, EAST, OWN, UPSTREAM, WEST};

/// What a neighbour needs of a message to answer it.
pub(super) struct Seen {
    pub(super) message_id: [u32; 2],
    /// In a SONET Path, the suggested label.
    pub(super) last_word: u32,
}

/// How many messages there are of one type, and a hash of their calls.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Tally {
    messages: u32,
    calls: u64,
}

impl Tally {
    #[inline(always)]
    pub(super) fn add(&mut self, call: u32) {
        *self = self.plus(Self { messages: 1, calls: u64::from(call) * u64::from(call) });
    }

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        Self { messages: self.messages.wrapping_add(other.messages), calls: self.calls.wrapping_add(other.calls) }
    }
}

/// The messages that were expected and those that were seen, for Path, Resv and PathTear.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Balance {
    pub(super) expected: [Tally; 3],
    pub(super) seen: [Tally; 3],
}

impl Balance {
    pub(super) fn plus(self, other: Self) -> Self {
        let sum = |own: [Tally; 3], other: [Tally; 3]| std::array::from_fn(|stage| own[stage].plus(other[stage]));
        Self { expected: sum(self.expected, other.expected), seen: sum(self.seen, other.seen) }
    }

    #[inline(always)]
    pub(super) fn expect(&mut self, stage: usize, more: Tally) {
        self.expected[stage] = self.expected[stage].plus(more);
    }
}

/// What both audits read from a frame in the timed stretches.
pub(super) struct Glance {
    /// 0 for a Path, 1 for a Resv and 2 for a PathTear.
    pub(super) stage: usize,
    pub(super) call: u32,
    /// The flags with the epoch, and the identifier.
    pub(super) message_id: Option<[u32; 2]>,
}

impl Glance {
    /// `None` for anything but a Path, a Resv or a PathTear.
    #[inline(always)]
    pub(super) fn at(frame: &[u8]) -> Option<Self> {
        const STAGES: [u8; 256] = {
            let mut stages = [u8::MAX; _];
            (stages[1], stages[2], stages[5]) = (0, 1, 2);
            stages
        };
        let word = |object: &[u8; 16], number: usize| u32::from_be_bytes(object.as_chunks().0[number]);
        // An IP header is five or six words long here, and no message of a call is short.
        let start = 14 + usize::from(frame.first_chunk::<68>()?[14] & 7) * 4;
        let stage = Some(usize::from(STAGES[usize::from(frame[start + 1])])).filter(|&stage| stage < 3)?;
        let (mut rest, mut message_id) = (&frame[start + Header::LENGTH..], None);
        loop {
            let object = rest.first_chunk()?;
            if object[2] == Class::Session.number() {
                return Some(Self { stage, call: word(object, 3), message_id });
            }
            message_id = (object[2] == Class::MessageId.number()).then_some([word(object, 1), word(object, 2)]);
            rest = rest.get(usize::from(object[1]).max(4)..)?;
        }
    }
}

/// A label, with its port if it is a time slot.
type PlacedLabel = (Option<InterfaceId>, Label);

pub(super) struct Audit {
    kind: Kind,
    pub(super) balance: Balance,
    thorough: bool,
    newest_message_id: Option<u32>,
    labels_by_call: HashMap<u32, PlacedLabel>,
    labels: HashSet<PlacedLabel>,
    pub(super) first_fault: Option<anyhow::Error>,
}

impl Audit {
    pub(super) fn new(kind: Kind) -> Self {
        let (labels_by_call, labels) = Default::default();
        Self {
            kind,
            balance: Balance::default(),
            thorough: false,
            newest_message_id: None,
            labels_by_call,
            labels,
            first_fault: None,
        }
    }

    pub(super) fn set_thorough(&mut self, thorough: bool) {
        self.thorough = thorough;
        self.labels_by_call.clear();
        self.labels.clear();
    }

    /// `None` for anything but a numbered Path, Resv or PathTear, and for a retransmission.
    #[inline(always)]
    pub(super) fn see(&mut self, link: LinkId, frame: &[u8]) -> Option<Seen> {
        let glance = Glance::at(frame)?;
        // Between trials acknowledgements pause, and the switch rightly sends some messages again.
        if let Some([_, id]) = glance.message_id {
            if self.newest_message_id >= Some(id) {
                return None;
            }
            self.newest_message_id = Some(id);
        }
        self.book(link, frame, &glance);
        Some(Seen { message_id: glance.message_id?, last_word: u32::from_be_bytes(*frame.last_chunk()?) })
    }

    /// Like [`Self::see`], for a switch that retransmits nothing.
    #[inline(always)]
    pub(super) fn see_unnumbered(&mut self, link: LinkId, frame: &[u8]) {
        if let Some(glance) = Glance::at(frame) {
            self.book(link, frame, &glance);
        }
    }

    #[inline(always)]
    fn book(&mut self, link: LinkId, frame: &[u8], &Glance { stage, call, .. }: &Glance) {
        if link == [EAST, WEST, EAST][stage] {
            self.balance.seen[stage].add(call);
        }
        if self.thorough {
            self.note_any_fault(link, frame, call);
        }
    }

    #[cold]
    fn note_any_fault(&mut self, link: LinkId, frame: &[u8], call: u32) {
        if let Err(fault) = self.examine(link, frame, call) {
            self.first_fault.get_or_insert(fault);
        }
    }

    fn examine(&mut self, link: LinkId, frame: &[u8], call: u32) -> anyhow::Result<()> {
        let datagram = Datagram::parse(frame)?;
        let message = Message::parse(Header::parse_whole(datagram.payload)?)?;
        let (kind, hop) = (message.kind(), message.hop().context("no RSVP_HOP")?);
        let neighbor = if link == EAST { DOWNSTREAM } else { UPSTREAM };
        ensure!(frame[..6] == Mac::derived_from(neighbor).0, "a {kind} went to the wrong MAC");
        ensure!(hop.address == OWN[link.index()], "a {kind} names the hop {}", hop.address);
        ensure!(message.message_id().is_some() == self.kind.is_sonet(), "a {kind} has a MESSAGE_ID, or lacks one");
        ensure!(message.has(Class::Integrity) == matches!(self.kind, Kind::Signed(_)), "a {kind} is signed, or is not");
        let traffic = message.object(if kind == MessageType::Resv { Class::Flowspec } else { Class::SenderTspec });
        ensure!(traffic.and_then(Traffic::parse) == Some(frames::traffic(self.kind)), "a {kind} changed the traffic");
        match kind {
            MessageType::Path if self.kind.is_sonet() => {
                ensure!(message.has(Class::SuggestedLabel), "no label was suggested")
            }
            MessageType::Path => {
                let route = message.object(Class::ExplicitRoute).and_then(Route::parse).context("no explicit route")?;
                let rest = frames::explicit_route().into_iter().skip(1).map(Subobject::Hop);
                ensure!(route.subobjects().eq(rest), "the explicit route did not advance by one hop");
                ensure!(datagram.ttl == 253 && message.has(Class::Adspec), "a Path has the wrong TTL, or no ADSPEC");
                let terms = message.object(Class::Adspec).and_then(Adspec::parse).and_then(Adspec::error_terms);
                let is_promised = terms.is_some_and(|terms| !terms.is_broken && terms.delay.total > 20_000);
                ensure!(is_promised == (self.kind == Kind::Bounded), "a Path has a promise of delay, or lacks one");
            }
            MessageType::Resv => {
                let label = message.object(Class::Label).and_then(|label| Label::parse(label, self.kind.is_sonet()));
                let label = label
                    .filter(|&label| self.kind.is_sonet() || label.is_assignable_mpls())
                    .context("no valid label")?;
                if !self.labels.insert((hop.interface(), label)) {
                    bail!("label {} was given twice", label.0);
                }
                self.labels_by_call.insert(call, (hop.interface(), label));
            }
            _ => self.labels_by_call.remove(&call).iter().for_each(|label| _ = self.labels.remove(label)),
        }
        Ok(())
    }
}

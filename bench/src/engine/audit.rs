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

/// Messages expected less messages seen, and the same for a hash of their calls, for Path, Resv and PathTear.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Balance([[u64; 2]; 3]);

impl Balance {
    pub(super) fn plus(self, other: Self) -> Self {
        Self(std::array::from_fn(|stage| [0, 1].map(|n| self.0[stage][n].wrapping_add(other.0[stage][n]))))
    }

    #[inline]
    pub(super) fn book(&mut self, stage: usize, call: u32, sign: i64) {
        let [count, calls] = &mut self.0[stage];
        *count = count.wrapping_add_signed(sign);
        *calls = calls.wrapping_add_signed(i64::from(call).wrapping_mul(call.into()).wrapping_mul(sign));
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

    #[inline]
    pub(super) fn expect(&mut self, stage: usize, call: u32) {
        self.balance.book(stage, call, 1);
    }

    /// `None` for anything but a Path, a Resv or a PathTear, and for a retransmission.
    #[inline(always)]
    pub(super) fn see(&mut self, link: LinkId, frame: &[u8]) -> Option<Seen> {
        let word = |at: usize| Some(u32::from_be_bytes(*frame.get(at..)?.first_chunk()?));
        let start = 14 + usize::from(frame.get(14)? & 0xf) * 4;
        let stage = match (frame.get(start + 1)?, link) {
            (1, EAST) => 0,
            (2, WEST) => 1,
            (5, EAST) => 2,
            _ => return None,
        };
        let mut session = start + Header::LENGTH;
        while *frame.get(session + 2)? != Class::Session.number() {
            session += usize::from(*frame.get(session + 1)?).max(4);
        }
        let (call, message_id) = (word(session + 12)?, [word(session - 8)?, word(session - 4)?]);
        if self.kind.is_sonet() {
            // Between trials acknowledgements pause, and the switch rightly sends some messages again.
            if self.newest_message_id >= Some(message_id[1]) {
                return None;
            }
            self.newest_message_id = Some(message_id[1]);
        }
        self.balance.book(stage, call, -1);
        if self.thorough
            && let Err(fault) = self.examine(link, frame, call)
        {
            self.first_fault.get_or_insert(fault);
        }
        Some(Seen { message_id, last_word: word(frame.len() - 4)? })
    }

    #[cold]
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

//! The private objects that look for one call's route. Lengths and delays are in microseconds, and rates in bits a
//! second.

use std::net::Ipv4Addr;

use arrayvec::ArrayVec;

use super::private::{Fields, Kind};
use crate::{Enterprise, Message, Object, Step, Writer};

pub const MAX_STEPS: usize = 32;

/// From the source on.
pub type Steps = ArrayVec<Step, MAX_STEPS>;

/// In a Path whose next hop each switch chooses.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Steering {
    pub length_left: u32,
    pub visited: ArrayVec<Ipv4Addr, MAX_STEPS>,
}

impl Steering {
    pub fn parse(object: Object<'_>, own: Enterprise) -> Option<Self> {
        let mut fields = Kind::STEERING.open(object, own)?;
        Some(Self { length_left: fields.word()?, visited: fields.short_list(Fields::address)? })
    }

    pub fn of(path: &Message<'_>, own: Enterprise) -> Option<Self> {
        path.mandatory_private().find_map(|object| Self::parse(object, own))
    }

    pub fn emit(&self, own: Enterprise, out: &mut Writer<'_>) {
        Kind::STEERING.emit(own, out, |out| {
            out.words([self.length_left]);
            self.visited.iter().for_each(|id| out.bytes(&id.octets()));
        });
    }
}

/// Goes along one precomputed path, and returns if that is chosen.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Probe {
    pub is_returning: bool,
    /// Among so many.
    pub number: u8,
    pub count: u8,
    /// How many hops lie between it and the source.
    pub position: u8,
    pub length: u32,
    pub wanted: u64,
    pub bottleneck: u64,
    /// The far end of each link ahead, and the near end of each behind.
    pub addresses: ArrayVec<Ipv4Addr, MAX_STEPS>,
}

impl Probe {
    pub fn parse(object: Object<'_>, own: Enterprise) -> Option<Self> {
        let mut fields = Kind::PROBE.open(object, own)?;
        let [flags, number, count, position] = fields.take()?;
        Some(Self {
            is_returning: flags & 1 != 0,
            number,
            count,
            position,
            length: fields.word()?,
            wanted: fields.long()?,
            bottleneck: fields.long()?,
            addresses: fields.short_list(Fields::address)?,
        })
    }

    pub fn emit(&self, own: Enterprise, out: &mut Writer<'_>) {
        Kind::PROBE.emit(own, out, |out| {
            out.bytes(&[self.is_returning.into(), self.number, self.count, self.position]);
            out.words([self.length]);
            out.bytes([self.wanted, self.bottleneck].map(u64::to_be_bytes).as_flattened());
            self.addresses.iter().for_each(|address| out.bytes(&address.octets()));
        });
    }
}

/// One copy of a flood. It travels with the sender descriptor of the Path that is to follow.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Search {
    pub source_chooses: bool,
    /// It holds nothing, and crosses links that are full.
    pub is_lenient: bool,
    /// Its sender's number for it, which an [`Echo`] returns.
    pub ticket: u8,
    pub max_hops: u8,
    pub length: u32,
    pub steps: Steps,
}

impl Search {
    pub fn parse(object: Object<'_>, own: Enterprise) -> Option<Self> {
        let mut fields = Kind::SEARCH.open(object, own)?;
        let [flags, ticket, max_hops, _] = fields.take()?;
        Some(Self {
            source_chooses: flags & 1 != 0,
            is_lenient: flags & 2 != 0,
            ticket,
            max_hops,
            length: fields.word()?,
            steps: fields.short_list(Step::parse)?,
        })
    }

    pub fn emit(&self, own: Enterprise, out: &mut Writer<'_>) {
        Kind::SEARCH.emit(own, out, |out| {
            out.bytes(&[u8::from(self.source_chooses) | u8::from(self.is_lenient) << 1, self.ticket, self.max_hops, 0]);
            out.words([self.length]);
            self.steps.iter().for_each(|step| step.emit(out));
        });
    }

    /// For the Path that follows a search, and takes over what that holds.
    pub fn emit_mark(own: Enterprise, out: &mut Writer<'_>) {
        Kind::SEARCHED.emit(own, out, |_| {});
    }

    /// Whether a Path has the mark of [`Self::emit_mark`].
    #[inline(always)]
    pub fn is_marked(path: &Message<'_>, own: Enterprise) -> bool {
        path.has_optional_private() && Kind::SEARCHED.find(&path.anew(), own).is_some()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EchoKind {
    /// Nothing more will come of this copy.
    Done,
    /// It has led to the destination.
    Found,
    /// From the source: free what is not on the path that it has chosen.
    Release,
}

/// An answer to a [`Search`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Echo {
    pub kind: EchoKind,
    pub ticket: u8,
    /// Those of the paths that the destination has heard of, this one's first.
    pub costs: ArrayVec<u32, 16>,
    pub steps: Steps,
}

impl Echo {
    pub fn done(ticket: u8) -> Self {
        Self { kind: EchoKind::Done, ticket, costs: ArrayVec::new(), steps: Steps::new() }
    }

    pub fn parse(object: Object<'_>, own: Enterprise) -> Option<Self> {
        let mut fields = Kind::ECHO.open(object, own)?;
        let [kind, ticket, costs, _] = fields.take()?;
        let kind = *[EchoKind::Done, EchoKind::Found, EchoKind::Release].get(usize::from(kind))?;
        let costs = Fields(fields.0.split_off(..usize::from(costs) * 4)?).short_list(Fields::word)?;
        Some(Self { kind, ticket, costs, steps: fields.short_list(Step::parse)? })
    }

    pub fn emit(&self, own: Enterprise, out: &mut Writer<'_>) {
        Kind::ECHO.emit(own, out, |out| {
            out.bytes(&[self.kind as u8, self.ticket, self.costs.len() as u8, 0]);
            self.costs.iter().for_each(|&cost| out.words([cost]));
            self.steps.iter().for_each(|step| step.emit(out));
        });
    }
}

//! The objects that a connection keeps, to recognise refreshes and to send its own.

use rsvpx_admission::Bandwidth;
use rsvpx_ports::prefetch::prefetch;
use rsvpx_wire::{Class, Hop, Message, MessageType, Object, Objects, Traffic, Writer};

use super::spill::SpillPool;

/// The bytes that fit beside the connection. More go into a buffer of the [`SpillPool`].
pub const INLINE: usize = 476;

/// The objects of a reservation that go on upstream, each empty if absent.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ResvObjects<'a> {
    pub flowspec: &'a [u8],
    pub recorded_route: &'a [u8],
    pub passed_on: &'a [u8],
}

impl ResvObjects<'_> {
    #[inline(always)]
    pub fn length(&self) -> usize {
        self.flowspec.len() + self.recorded_route.len() + self.passed_on.len()
    }

    /// The bandwidth that the FLOWSPEC reserves.
    pub fn rate(&self) -> Bandwidth {
        match Object::first(self.flowspec).and_then(Traffic::parse) {
            Some(Traffic::Packets(bucket)) => Bandwidth::from_bytes_per_second(bucket.reserved_rate()),
            _ => Bandwidth::ZERO,
        }
    }
}

/// The lengths of the three parts of stored [`ResvObjects`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ResvLengths([u16; 3]);

/// Where one object lies in the stored Path.
#[derive(Clone, Copy, Debug)]
struct Span {
    offset: u16,
    length: u16,
}

impl Span {
    const EMPTY: Self = Self { offset: 0, length: 0 };

    /// The span of the Path's first object of a class, which must be one of those in [`Message::state`].
    #[inline(always)]
    fn find(class: Class, path: &Message<'_>) -> Self {
        let Some(object) = path.object(class) else { return Self::EMPTY };
        let object = object.bytes();
        Self { offset: (object.as_ptr().addr() - path.state().as_ptr().addr()) as u16, length: object.len() as u16 }
    }

    #[inline(always)]
    fn of(self, stored: &[u8]) -> &[u8] {
        &stored[self.offset.into()..usize::from(self.offset) + usize::from(self.length)]
    }
}

/// The Path's objects as they came, then the [`ResvObjects`].
#[derive(Clone, Debug)]
#[repr(C)]
pub struct Stored {
    spill: Option<Box<[u8]>>,
    path_length: u16,
    resv_lengths: ResvLengths,
    hop: Span,
    tspec: Span,
    adspec: Span,
    inline: [u8; INLINE],
}

impl Stored {
    pub const EMPTY: Self = Self {
        spill: None,
        path_length: 0,
        resv_lengths: ResvLengths([0; 3]),
        hop: Span::EMPTY,
        tspec: Span::EMPTY,
        adspec: Span::EMPTY,
        inline: [0; INLINE],
    };

    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        let Some(spill) = &self.spill else { return &self.inline };
        std::hint::cold_path();
        spill
    }

    /// Starts to load the objects, if they do not lie in the entry.
    #[inline(always)]
    pub(crate) fn prefetch_spill(&self) {
        if let Some(spill) = &self.spill {
            for line in 0..INLINE.div_ceil(64) + 1 {
                prefetch(&**spill, line * 64);
            }
        }
    }

    pub(super) fn capacity(&self) -> usize {
        self.bytes().len()
    }

    /// Makes room for at least `length` bytes. The first `kept` bytes stay as they were.
    #[inline(always)]
    fn room(&mut self, length: usize, kept: usize, pool: &mut SpillPool) -> &mut [u8] {
        if length <= INLINE && self.spill.is_none() {
            return &mut self.inline;
        }
        std::hint::cold_path();
        self.spill(length, kept, pool)
    }

    #[inline(never)]
    fn spill(&mut self, length: usize, kept: usize, pool: &mut SpillPool) -> &mut [u8] {
        if self.spill.as_ref().is_none_or(|spill| spill.len() < length) {
            let mut larger = pool.take(length);
            larger[..kept].copy_from_slice(&self.bytes()[..kept]);
            self.free_spill(pool);
            self.spill = Some(larger);
        }
        self.spill.as_mut().expect("a connection without a buffer has just been given one")
    }

    #[inline(always)]
    pub(super) fn free_spill(&mut self, pool: &mut SpillPool) {
        if self.spill.is_some()
            && let Some(spill) = self.spill.take()
        {
            pool.give_back(spill);
        }
    }

    /// A copy whose buffer, if it needs one, is from `pool`.
    pub(super) fn copy_within(&self, pool: &mut SpillPool) -> Self {
        let spill = self.spill.as_ref().map(|spill| {
            let mut copy = pool.take(spill.len());
            copy[..spill.len()].copy_from_slice(spill);
            copy
        });
        Self { spill, ..*self }
    }

    /// Forgets the reservation's objects too.
    #[inline(always)]
    pub(super) fn set_path(&mut self, path: &Message<'_>, pool: &mut SpillPool) {
        let state = path.state();
        self.path_length = state.len() as u16;
        self.resv_lengths = ResvLengths([0; 3]);
        self.hop = Span::find(Class::RsvpHop, path);
        self.tspec = Span::find(Class::SenderTspec, path);
        self.adspec = Span::find(Class::Adspec, path);
        self.room(state.len(), 0, pool)[..state.len()].copy_from_slice(state);
    }

    #[inline(always)]
    pub(super) fn set_resv(&mut self, resv: ResvObjects<'_>, pool: &mut SpillPool) {
        let ResvObjects { flowspec, recorded_route, passed_on } = resv;
        self.resv_lengths = ResvLengths([flowspec.len() as u16, recorded_route.len() as u16, passed_on.len() as u16]);
        let start = usize::from(self.path_length);
        let room = self.room(start + resv.length(), start, pool);
        let mut out = Writer::new(&mut room[start..]);
        out.bytes(flowspec);
        out.bytes(recorded_route);
        out.bytes(passed_on);
    }

    #[inline(always)]
    pub(crate) fn path_length(&self) -> usize {
        self.path_length.into()
    }

    /// Whether these are the objects of the stored reservation.
    #[inline(always)]
    pub(crate) fn has_resv(&self, other: ResvObjects<'_>) -> bool {
        let own = self.resv();
        own.flowspec == other.flowspec && own.recorded_route == other.recorded_route && own.passed_on == other.passed_on
    }

    #[inline(always)]
    pub fn path_bytes(&self) -> &[u8] {
        &self.bytes()[..self.path_length.into()]
    }

    pub fn path(&self) -> Message<'_> {
        Message::from_objects(MessageType::Path, self.path_bytes()).expect("only a sound Path is stored")
    }

    /// The refresh period of the stored Path. It lies near the start, so this loads less memory than [`Self::path`].
    pub fn refresh_milliseconds(&self) -> u32 {
        let time_values = Objects::new(self.path_bytes()).find(|object| object.class() == Some(Class::TimeValues));
        time_values.and_then(|object| object.body().first_chunk().copied()).map_or(0, u32::from_be_bytes)
    }

    #[inline(always)]
    pub fn previous_hop(&self) -> Option<Hop<'_>> {
        Hop::parse(Object::from_checked(self.hop.of(self.bytes()))?)
    }

    /// What an answer to the PHOP returns of its RSVP_HOP.
    #[inline(always)]
    pub(crate) fn handle_and_tlvs(&self) -> (u32, &[u8]) {
        match self.hop.of(self.bytes()) {
            &[_, _, _, _, _, _, _, _, a, b, c, d, ref tlvs @ ..] => (u32::from_be_bytes([a, b, c, d]), tlvs),
            _ => (0, &[]),
        }
    }

    /// The two objects as runs of bytes. They usually lie together, and then the second run is empty.
    #[inline(always)]
    pub(crate) fn tspec_and_adspec(&self) -> [&[u8]; 2] {
        let bytes = self.bytes();
        if self.adspec.length == 0 || self.adspec.offset == self.tspec.offset + self.tspec.length {
            return [Span { length: self.tspec.length + self.adspec.length, ..self.tspec }.of(bytes), &[]];
        }
        std::hint::cold_path();
        [self.tspec.of(bytes), self.adspec.of(bytes)]
    }

    #[inline(always)]
    pub fn tspec(&self) -> &[u8] {
        self.tspec.of(self.bytes())
    }

    #[inline(always)]
    pub fn adspec(&self) -> &[u8] {
        self.adspec.of(self.bytes())
    }

    #[inline(always)]
    pub fn resv(&self) -> ResvObjects<'_> {
        self.resv_with(self.resv_lengths)
    }

    /// Forgets the reservation's objects, and leaves their bytes where [`Self::resv_with`] can still read them.
    pub(crate) fn withdraw_resv(&mut self) -> ResvLengths {
        std::mem::replace(&mut self.resv_lengths, ResvLengths([0; 3]))
    }

    pub fn resv_lengths(&self) -> ResvLengths {
        self.resv_lengths
    }

    /// The objects that had these lengths. Those of a withdrawn reservation stay until another is stored.
    #[inline(always)]
    pub fn resv_with(&self, ResvLengths(lengths): ResvLengths) -> ResvObjects<'_> {
        let (flowspec, recorded_route, passed_on) = (lengths[0].into(), lengths[1].into(), lengths[2].into());
        let (flowspec, rest) = self.bytes()[self.path_length.into()..].split_at(flowspec);
        let (recorded_route, rest) = rest.split_at(recorded_route);
        ResvObjects { flowspec, recorded_route, passed_on: &rest[..passed_on] }
    }
}

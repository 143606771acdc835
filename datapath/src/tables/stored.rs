//! The objects that a connection keeps, to recognise refreshes and to send its own.

use rsvpx_wire::{Class, Hop, Message, MessageType, Object};

/// What fits beside the connection. Only the control thread keeps more, on the heap.
pub(crate) const INLINE: usize = 480;

/// The objects of a reservation that go on upstream, each empty if absent.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct ResvObjects<'a> {
    pub(crate) flowspec: &'a [u8],
    pub(crate) recorded_route: &'a [u8],
    pub(crate) passed_on: &'a [u8],
}

impl ResvObjects<'_> {
    #[inline]
    pub(crate) fn length(&self) -> usize {
        self.flowspec.len() + self.recorded_route.len() + self.passed_on.len()
    }
}

/// The Path's objects as they came, then the [`ResvObjects`].
#[derive(Clone, Debug)]
#[repr(C)]
pub(crate) struct Stored {
    spill: Option<Box<[u8]>>,
    path_length: u16,
    resv_lengths: [u16; 3],
    hop_at: u16,
    tspec_at: u16,
    adspec_at: u16,
    inline: [u8; INLINE],
}

const ABSENT: u16 = u16::MAX;

impl Stored {
    pub(crate) const EMPTY: Self = Self {
        spill: None,
        path_length: 0,
        resv_lengths: [0; 3],
        hop_at: ABSENT,
        tspec_at: ABSENT,
        adspec_at: ABSENT,
        inline: [0; INLINE],
    };

    #[inline]
    fn bytes(&self) -> &[u8] {
        self.spill.as_deref().unwrap_or(&self.inline)
    }

    /// At least `length` bytes, of which the first `kept` are as they were.
    #[inline]
    fn room(&mut self, length: usize, kept: usize) -> &mut [u8] {
        if length > self.bytes().len() {
            self.grow(length, kept);
        }
        self.spill.as_deref_mut().unwrap_or(&mut self.inline)
    }

    #[cold]
    fn grow(&mut self, length: usize, kept: usize) {
        let mut spill = vec![0; length];
        spill[..kept].copy_from_slice(&self.bytes()[..kept]);
        self.spill = Some(spill.into());
    }

    #[inline]
    pub(super) fn spilled(&self) -> usize {
        self.spill.as_ref().map_or(0, |spill| spill.len())
    }

    #[inline]
    pub(super) fn free_spill(&mut self) {
        self.spill = None;
    }

    /// Forgets the reservation's objects too.
    #[inline]
    pub(super) fn set_path(&mut self, path: &Message<'_>) {
        let state = path.state();
        self.room(state.len(), 0)[..state.len()].copy_from_slice(state);
        self.path_length = state.len() as u16;
        self.resv_lengths = [0; 3];
        let at = |class: Class| path.state_offset(class).unwrap_or(ABSENT);
        (self.hop_at, self.tspec_at, self.adspec_at) = (at(Class::RsvpHop), at(Class::SenderTspec), at(Class::Adspec));
    }

    #[inline]
    pub(super) fn set_resv(&mut self, resv: ResvObjects<'_>) {
        let parts = [resv.flowspec, resv.recorded_route, resv.passed_on];
        self.resv_lengths = parts.map(|part| part.len() as u16);
        let mut end = usize::from(self.path_length);
        let room = self.room(end + resv.length(), end);
        for part in parts.into_iter().filter(|part| !part.is_empty()) {
            room[end..][..part.len()].copy_from_slice(part);
            end += part.len();
        }
    }

    #[inline]
    pub(crate) fn path_bytes(&self) -> &[u8] {
        &self.bytes()[..self.path_length.into()]
    }

    pub(crate) fn path(&self) -> Message<'_> {
        Message::from_objects(MessageType::Path, self.path_bytes()).expect("only a sound Path is stored")
    }

    #[inline]
    fn path_object(&self, offset: u16) -> Option<Object<'_>> {
        Object::first(self.bytes().get(offset.into()..).filter(|_| offset != ABSENT)?)
    }

    #[inline]
    pub(crate) fn previous_hop(&self) -> Option<Hop<'_>> {
        Hop::parse(self.path_object(self.hop_at)?)
    }

    /// SENDER_TSPEC and ADSPEC.
    #[inline]
    pub(crate) fn sender_traffic(&self) -> [&[u8]; 2] {
        [self.tspec_at, self.adspec_at].map(|offset| self.path_object(offset).map_or(&[][..], Object::bytes))
    }

    #[inline]
    pub(crate) fn resv(&self) -> ResvObjects<'_> {
        let [flowspec, recorded_route, passed_on] = self.resv_lengths.map(usize::from);
        let (flowspec, rest) = self.bytes()[self.path_length.into()..].split_at(flowspec);
        let (recorded_route, rest) = rest.split_at(recorded_route);
        ResvObjects { flowspec, recorded_route, passed_on: &rest[..passed_on] }
    }
}

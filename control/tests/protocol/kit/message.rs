//! Messages as lists of objects.

use super::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::FromRepr)]
#[repr(u8)]
pub(crate) enum Kind {
    Path = 1,
    Resv = 2,
    PathErr = 3,
    ResvErr = 4,
    PathTear = 5,
    ResvTear = 6,
    ResvConf = 7,
    ResvTearConf = 10,
    Bundle = 12,
    Ack = 13,
    Srefresh = 15,
    Hello = 20,
    Notify = 21,
    Challenge = 25,
    Response = 26,
    RecoveryPath = 30,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Message {
    pub(crate) kind: Kind,
    /// The Refresh-Reduction-Capable flag.
    pub(crate) capable: bool,
    pub(crate) ttl: u8,
    pub(crate) objects: Vec<Object>,
}

impl Message {
    pub(crate) fn new(kind: Kind, objects: impl IntoIterator<Item = Object>) -> Self {
        Self { kind, capable: false, ttl: 64, objects: objects.into_iter().collect() }
    }

    /// Replaces the object of the same class, or else appends.
    pub(crate) fn with(mut self, new: Object) -> Self {
        match self.objects.iter_mut().find(|old| old.class == new.class) {
            Some(old) => *old = new,
            None => self.objects.push(new),
        }
        self
    }

    pub(crate) fn followed_by(mut self, objects: impl IntoIterator<Item = Object>) -> Self {
        self.objects.extend(objects);
        self
    }

    pub(crate) fn led_by(mut self, first: Object) -> Self {
        self.objects.insert(0, first);
        self
    }

    pub(crate) fn without(mut self, class: u8) -> Self {
        self.objects.retain(|object| object.class != class);
        self
    }

    pub(crate) fn numbered(self, id: u32) -> Self {
        self.led_by(message_id(id))
    }

    pub(crate) fn capable(self) -> Self {
        Self { capable: true, ..self }
    }

    pub(crate) fn all(&self, class: u8) -> impl Iterator<Item = &Object> {
        self.objects.iter().filter(move |object| object.class == class)
    }

    pub(crate) fn find(&self, class: u8) -> Option<&Object> {
        self.all(class).next()
    }

    #[track_caller]
    pub(crate) fn get(&self, class: u8) -> Object {
        self.find(class).unwrap_or_else(|| panic!("no object of class {class} in {self:?}")).clone()
    }

    pub(crate) fn classes(&self) -> Vec<u8> {
        self.objects.iter().map(|object| object.class).collect()
    }

    #[track_caller]
    pub(crate) fn label(&self) -> u32 {
        self.get(LABEL).words[0]
    }

    /// The code and the value.
    #[track_caller]
    pub(crate) fn error(&self) -> (u8, u16) {
        let word = self.get(ERROR_SPEC).words[1];
        ((word >> 16) as u8, word as u16)
    }

    #[track_caller]
    pub(crate) fn error_flags(&self) -> u8 {
        (self.get(ERROR_SPEC).words[1] >> 24) as u8
    }

    pub(crate) fn id(&self) -> Option<u32> {
        self.find(MESSAGE_ID).map(|object| object.words[1])
    }

    pub(crate) fn wants_ack(&self) -> bool {
        self.find(MESSAGE_ID).is_some_and(|object| object.words[0] & ACK_DESIRED != 0)
    }

    /// The MESSAGE_ID_ACK for this message.
    #[track_caller]
    pub(crate) fn ack(&self) -> Object {
        let words = self.get(MESSAGE_ID).words;
        object(MESSAGE_ID_ACK, 1, &[words[0] & !ACK_DESIRED, words[1]])
    }

    /// The neighbour's identifiers that this message acknowledges.
    pub(crate) fn acked(&self) -> Vec<u32> {
        let acks = self.all(MESSAGE_ID_ACK).filter(|ack| ack.c_type == 1 && ack.words[0] == EPOCH);
        acks.map(|ack| ack.words[1]).collect()
    }

    pub(crate) fn bytes(&self) -> Vec<u8> {
        self.around(&self.objects.iter().flat_map(Object::bytes).collect::<Vec<_>>())
    }

    /// This message's common header, and then `body`.
    fn around(&self, body: &[u8]) -> Vec<u8> {
        let [high, low] = (body.len() as u16 + 8).to_be_bytes();
        let mut bytes =
            [&[0x10 | u8::from(self.capable), self.kind as u8, 0, 0, self.ttl, 0, high, low], body].concat();
        set_checksum(&mut bytes, 2);
        bytes
    }

    /// The message in an IP payload, or those of a Bundle. Anything wrong fails the test.
    pub(crate) fn parse_all(payload: &[u8]) -> Vec<Self> {
        assert_eq!(usize::from(u16_at(payload, 6)), payload.len(), "RSVP length");
        assert_eq!(payload[0] & !1, 0x10, "RSVP version and flags");
        let kind = Kind::from_repr(payload[1]).expect("a known message type");
        assert!(sum(payload) == 0xffff || kind == Bundle && u16_at(payload, 2) == 0, "RSVP checksum");
        if kind == Bundle {
            return split(&payload[8..], 6).flat_map(Self::parse_all).collect();
        }
        let objects = split(&payload[8..], 0).map(|bytes| Object {
            class: bytes[2],
            c_type: bytes[3],
            words: bytes[4..].as_chunks().0.iter().copied().map(u32::from_be_bytes).collect(),
        });
        vec![Self { kind, capable: payload[0] & 1 != 0, ttl: payload[4], objects: objects.collect() }]
    }
}

pub(crate) fn bundle(messages: &[Vec<u8>]) -> Vec<u8> {
    Message::new(Bundle, []).capable().around(&messages.concat())
}

/// Parts that each give their own length, `length_at` bytes from their start.
fn split(mut bytes: &[u8], length_at: usize) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = (!bytes.is_empty()).then(|| usize::from(u16_at(bytes, length_at)))?;
        assert!(length >= 4 && length % 4 == 0 && length <= bytes.len(), "impossible length {length}");
        bytes.split_off(..length)
    })
}

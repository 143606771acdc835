use crate::{Class, Object, Writer};

const ACK_DESIRED: u32 = 1 << 24;
const EPOCH: u32 = 0x00ff_ffff;

/// MESSAGE_ID, or its echo in an acknowledgement (RFC 2961, section 4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MessageId {
    flags_and_epoch: u32,
    pub id: u32,
}

impl MessageId {
    /// The length of the object, and of an acknowledgement.
    pub const LENGTH: usize = 12;

    /// The low 24 bits of `epoch` are used.
    #[inline(always)]
    pub fn new(epoch: u32, id: u32, ack_desired: bool) -> Self {
        Self { flags_and_epoch: epoch & EPOCH | if ack_desired { ACK_DESIRED } else { 0 }, id }
    }

    #[inline(always)]
    pub fn parse(object: Object<'_>) -> Option<Self> {
        let [flags_and_epoch, id] = object.words()?;
        Some(Self { flags_and_epoch, id })
    }

    /// The identifiers of a unicast MESSAGE_ID_LIST.
    pub fn listed(object: Object<'_>) -> impl Iterator<Item = Self> {
        let is_list = object.class() == Some(Class::MessageIdList) && object.c_type() == 1;
        let body = if is_list { object.body() } else { &[] };
        let mut words = body.as_chunks().0.iter().copied().map(u32::from_be_bytes);
        let epoch = words.next().unwrap_or(0);
        words.map(move |id| Self::new(epoch, id, false))
    }

    #[inline(always)]
    pub fn epoch(self) -> u32 {
        self.flags_and_epoch & EPOCH
    }

    /// As a list or an acknowledgement names it.
    #[inline(always)]
    pub fn without_flags(self) -> Self {
        Self::new(self.epoch(), self.id, false)
    }

    #[inline(always)]
    pub fn ack_desired(self) -> bool {
        self.flags_and_epoch & ACK_DESIRED != 0
    }

    /// Section 4.5: only identifiers of one epoch have an order, and they may wrap.
    #[inline(always)]
    pub fn is_older_than(self, other: Self) -> bool {
        self.epoch() == other.epoch() && other.id.wrapping_sub(self.id) as i32 > 0
    }

    #[inline(always)]
    pub fn emit(self, out: &mut Writer<'_>) {
        out.object(Class::MessageId, 1, [self.flags_and_epoch, self.id]);
    }

    #[inline(always)]
    pub fn emit_ack(self, out: &mut Writer<'_>) {
        out.object(Class::MessageIdAck, 1, [self.epoch(), self.id]);
    }

    pub fn emit_list(epoch: u32, ids: &[u32], out: &mut Writer<'_>) {
        out.object_header(Class::MessageIdList, 1, 4 + ids.len() * 4);
        out.words([epoch & EPOCH]);
        ids.iter().for_each(|&id| out.words([id]));
    }

    pub fn emit_nack(self, out: &mut Writer<'_>) {
        out.object(Class::MessageIdAck, 2, [self.epoch(), self.id]);
    }
}

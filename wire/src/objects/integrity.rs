use crate::{Class, Object, Writer};

/// The sender answers a Challenge.
const HANDSHAKE: u64 = 0x80 << 56;

/// INTEGRITY (RFC 2747, 2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Integrity<'a> {
    pub key_id: u64,
    pub sequence: u64,
    pub digest: &'a [u8],
}

impl<'a> Integrity<'a> {
    /// Where the digest starts in the object.
    pub const DIGEST_AT: usize = 20;
    pub const MAX_KEY_ID: u64 = (1 << 48) - 1;

    #[inline]
    pub fn parse(object: Object<'a>) -> Option<Self> {
        let (&[key, sequence], _) = object.body().as_chunks().0.split_first_chunk().filter(|_| object.c_type() == 1)?;
        let [key, sequence] = [key, sequence].map(u64::from_be_bytes);
        Some(Self { key_id: key & Self::MAX_KEY_ID, sequence, digest: &object.bytes()[Self::DIGEST_AT..] })
    }

    /// The key that a CHALLENGE names.
    pub fn challenged_key(challenge: Object<'_>) -> Option<u64> {
        challenge.body().first_chunk().map(|&first| u64::from_be_bytes(first) & Self::MAX_KEY_ID)
    }

    #[inline]
    pub fn emit(&self, out: &mut Writer<'_>) {
        let [key, sequence] = [HANDSHAKE | self.key_id, self.sequence].map(u64::to_be_bytes);
        out.object_of(Class::Integrity, 1, [&key, &sequence, self.digest]);
    }
}

//! The Internet checksum (RFC 1071), which IP and RSVP share.

/// The one's complement sum of `bytes`, in the byte order of the data.
///
/// Whole words are added without carries, so that the loop vectorises.
#[inline]
fn sum(bytes: &[u8]) -> u16 {
    let (words, rest) = bytes.as_chunks::<4>();
    let mut total: u64 = words.iter().map(|word| u64::from(u32::from_ne_bytes(*word))).sum();
    if !rest.is_empty() {
        let mut last = [0; 4];
        last[..rest.len()].copy_from_slice(rest);
        total += u64::from(u32::from_ne_bytes(last));
    }
    fold(total)
}

#[inline]
pub(crate) fn fold(total: u64) -> u16 {
    let half = (total.wrapping_add(total.rotate_left(32)) >> 32) as u32;
    (half.wrapping_add(half.rotate_left(16)) >> 16) as u16
}

/// Whether `bytes`, their checksum field included, add up.
#[inline]
pub fn verifies(bytes: &[u8]) -> bool {
    sum(bytes) == 0xffff
}

/// The checksum of `bytes`, whose checksum field is zero. It is never zero itself, which in RSVP
/// would mean that none was sent.
#[inline]
pub fn compute(bytes: &[u8]) -> [u8; 2] {
    match !sum(bytes) {
        0 => [0xff; 2],
        checksum => checksum.to_ne_bytes(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_a_naive_sum_at_every_length() {
        for fill in [|i: usize| (i * 131 + 7) as u8, |_| 0xff] {
            let data: Vec<u8> = (0..65_535).map(fill).collect();
            for length in (1..700).chain([65_534, 65_535]) {
                let mut naive = 0u32;
                for pair in data[..length].chunks(2) {
                    naive += u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
                    naive = (naive & 0xffff) + (naive >> 16);
                }
                assert_eq!(sum(&data[..length]).to_ne_bytes(), (naive as u16).to_be_bytes());
            }
        }
    }
}

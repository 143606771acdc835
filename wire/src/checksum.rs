//! The Internet checksum (RFC 1071), which IP and RSVP share.

use multiversion::multiversion;

const LANES: usize = 16;
const BLOCK: usize = LANES * 4;
/// Any [`BLOCK`] bytes of this keep the end of a block and clear its start.
static MASKS: [[u8; BLOCK]; 2] = [[0; BLOCK], [0xff; BLOCK]];

/// The one's complement sum of `bytes`, in the byte order of the data.
#[inline]
fn sum(bytes: &[u8]) -> u16 {
    // Up to this length, the sum of the 16-bit halves fits 32 bits.
    if (BLOCK..=usize::from(u16::MAX)).contains(&bytes.len()) && bytes.len().is_multiple_of(4) {
        sum_blocks(bytes)
    } else {
        sum_words(bytes)
    }
}

/// In the widest vectors that the processor has. The last block overlaps the one before it, so
/// there is no loop for the rest.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn sum_blocks(bytes: &[u8]) -> u16 {
    let words =
        |block: &[u8; BLOCK]| -> [u32; LANES] { std::array::from_fn(|n| u32::from_ne_bytes(block.as_chunks().0[n])) };
    let (blocks, rest) = bytes.as_chunks::<BLOCK>();
    let last = words(bytes.last_chunk().expect("at least one block"));
    let mask = words(MASKS.as_flattened()[rest.len()..].first_chunk().expect("the rest is less than a block"));
    let halves = |word: u32| (word & 0xffff) + (word >> 16);
    let mut lanes: [u32; LANES] = std::array::from_fn(|n| halves(last[n] & mask[n]));
    for block in blocks.iter().map(words) {
        lanes = std::array::from_fn(|n| lanes[n] + halves(block[n]));
        // Keeps the compiler from vectorising across blocks, which suits only long messages.
        std::hint::black_box(());
    }
    let total: u32 = lanes.into_iter().sum();
    (total.wrapping_add(total.rotate_left(16)) >> 16) as u16
}

#[inline(never)]
fn sum_words(bytes: &[u8]) -> u16 {
    let (words, rest) = bytes.as_chunks::<4>();
    let mut last = [0; 4];
    last.iter_mut().zip(rest).for_each(|(to, from)| *to = *from);
    fold(total(words) + total(&[last]))
}

#[inline(always)]
fn total(words: &[[u8; 4]]) -> u64 {
    words.iter().map(|word| u64::from(u32::from_ne_bytes(*word))).sum()
}

/// [`verifies`] for an IPv4 header, which seldom has more than one word of options.
#[inline(always)]
pub fn verifies_ip_header(header: &[u8]) -> bool {
    match header.as_chunks::<4>().0 {
        words @ [_, _, _, _, _] => fold(total(words)) == 0xffff,
        words @ [_, _, _, _, _, _] => fold(total(words)) == 0xffff,
        _ => verifies(header),
    }
}

#[inline]
pub fn fold(total: u64) -> u16 {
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
pub(crate) fn compute(bytes: &[u8]) -> [u8; 2] {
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
            for length in (1..700).chain([65_532, 65_534, 65_535]) {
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

//! The Internet checksum (RFC 1071), which IP and RSVP share.

use std::ops::Range;

use multiversion::multiversion;

const LANES: usize = 16;
const BLOCK: usize = LANES * 4;
/// Any [`BLOCK`] bytes of this keep the end of a block and clear its start.
const MASKS: &[[u8; BLOCK]; 2] = &[[0; BLOCK], [0xff; BLOCK]];

/// [`sum`], in the widest vectors that the processor has.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn widest_sum(bytes: &[u8]) -> u16 {
    sum(bytes)
}

/// The one's complement sum of `bytes`, in the byte order of the data, and in the vectors that the caller is compiled for.
#[inline(always)]
pub(crate) fn sum(bytes: &[u8]) -> u16 {
    if suits_blocks(bytes) { fold_word(sum_blocks(bytes)) } else { sum_words(bytes) }
}

#[inline(always)]
pub(crate) fn suits_blocks(bytes: &[u8]) -> bool {
    // Up to this length, the sum of the 16-bit halves fits 32 bits.
    bytes.len() >= BLOCK && bytes.len() & !0xfffc == 0
}

/// The last block overlaps the one before it, so there is no loop for the rest.
#[inline(always)]
fn sum_blocks(bytes: &[u8]) -> u32 {
    let (blocks, rest) = bytes.as_chunks::<BLOCK>();
    let last = lanes(bytes[bytes.len() - BLOCK..].as_array().expect("the length is that of a block"));
    let mask = lanes(MASKS.as_flattened()[rest.len()..].first_chunk().expect("the rest is less than a block"));
    // The whole words are summed with wrapping, and their high halves apart. The low halves' sum follows from the two.
    let (mut wholes, mut highs) = ([0; LANES], [0; LANES]);
    for n in 0..LANES {
        wholes[n] = last[n] & mask[n];
        highs[n] = wholes[n] >> 16;
    }
    for block in blocks {
        let words = lanes(block);
        for n in 0..LANES {
            wholes[n] = wholes[n].wrapping_add(words[n]);
            highs[n] += words[n] >> 16;
        }
        // Keeps the compiler from vectorising across blocks, which suits only long messages.
        std::hint::black_box(());
    }
    let mut sums = [0; LANES / 2];
    for (n, m) in (0..LANES / 2).zip(LANES / 2..) {
        let (whole, high) = (wholes[n].wrapping_add(wholes[m]), highs[n] + highs[m]);
        sums[n] = whole.wrapping_sub(high.wrapping_mul(0xffff));
    }
    let mut total = 0u32;
    for sum in sums {
        total = total.wrapping_add(sum);
    }
    total
}

#[inline(always)]
fn lanes(block: &[u8; BLOCK]) -> [u32; LANES] {
    let mut lanes = [0; LANES];
    for (lane, word) in lanes.iter_mut().zip(block.as_chunks().0) {
        *lane = u32::from_ne_bytes(*word);
    }
    lanes
}

#[cold]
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
    // The version is not zero, and so neither is the sum.
    match header.as_chunks::<4>().0 {
        words @ [_, _, _, _, _] => total(words).is_multiple_of(0xffff),
        words @ [_, _, _, _, _, _] => total(words).is_multiple_of(0xffff),
        _ => sum_words(header) == 0xffff,
    }
}

#[inline(always)]
pub fn fold(total: u64) -> u16 {
    fold_word((total.wrapping_add(total.rotate_left(32)) >> 32) as u32)
}

#[inline(always)]
fn fold_word(total: u32) -> u16 {
    (total.wrapping_add(total.rotate_left(16)) >> 16) as u16
}

/// Whether `bytes`, their checksum field included, add up.
#[inline(always)]
pub fn verifies(bytes: &[u8]) -> bool {
    widest_sum(bytes) == 0xffff
}

/// Fills in the checksum of each of the `messages` in `buffer`, whose checksum fields are zero. An empty range is skipped.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn add_to_messages(buffer: &mut [u8], messages: impl Iterator<Item = Range<usize>>) {
    for message in messages {
        let message = &mut buffer[message];
        let total = if suits_blocks(message) {
            sum_blocks(message)
        } else if message.is_empty() {
            continue;
        } else {
            sum_words(message).into()
        };
        // This is the complement of the sum, except that a zero becomes 0xffff. Zero would mean that none was sent.
        let checksum = fold_word(total + 1).wrapping_neg();
        message[2..4].copy_from_slice(&checksum.to_ne_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_gets_a_checksum_that_verifies_and_is_never_zero() {
        for length in [8, 64] {
            for word in 0..=u16::MAX {
                let mut message = vec![0; length];
                message[0] = 0x10;
                message[6..8].copy_from_slice(&word.to_be_bytes());
                add_to_messages(&mut message, [0..0, 0..length].into_iter());
                assert!(verifies(&message) && message[2..4] != [0; 2], "{word}");
            }
        }
    }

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
                assert_eq!(widest_sum(&data[..length]).to_ne_bytes(), (naive as u16).to_be_bytes());
            }
        }
    }
}

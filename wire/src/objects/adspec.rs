//! ADSPEC (RFC 2210, 3.3), composed hop by hop as RFC 2215 says.

use super::traffic::{CONTROLLED_LOAD, GENERAL, GUARANTEED};
use crate::object::words;
use crate::{Class, Object, Writer};

const HOP_COUNT: u8 = 4;
const PATH_BANDWIDTH: u8 = 6;
const MINIMUM_LATENCY: u8 = 8;
const PATH_MTU: u8 = 10;
const C_TOTAL: u8 = 133;
const D_TOTAL: u8 = 134;
const C_SUM: u8 = 135;
const D_SUM: u8 = 136;
const BREAK_BIT: u8 = 0x80;

/// What one link adds to an ADSPEC.
#[derive(Clone, Copy, Debug)]
pub struct PathProperties {
    /// In bytes a second.
    pub bandwidth: f32,
    pub mtu: u32,
    /// `None` if the link does not provide Guaranteed service.
    pub delay: Option<DelayTerms>,
}

/// Dtot and Dsum of RFC 2212, in microseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DelayTerms {
    pub total: u32,
    pub since_reshaping: u32,
}

/// The Guaranteed fragment: what the hops so far may add to a flow's delay.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ErrorTerms {
    /// Whether some hop promises nothing.
    pub is_broken: bool,
    pub delay: DelayTerms,
    /// Ctot and Csum, in bytes.
    pub backlog_total: u32,
    pub backlog_since_reshaping: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Adspec<'a>(Object<'a>);

/// The length in bytes of the fragment or parameter that starts with `header`.
#[inline(always)]
fn extent(header: [u8; 4]) -> usize {
    4 + usize::from(u16::from_be_bytes([header[2], header[3]])) * 4
}

/// The fragments or parameters that follow the header of `whole`.
#[inline]
fn parts(whole: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = whole.get(4..).unwrap_or_default();
    std::iter::from_fn(move || rest.split_off(..extent(*rest.first_chunk()?)))
}

#[inline]
fn parameter(fragment: &[u8], id: u8) -> Option<u32> {
    parts(fragment).find(|parameter| parameter[0] == id).and_then(words).map(|[_, value]| value)
}

impl<'a> Adspec<'a> {
    /// `None` unless the service fragments fill the object exactly.
    #[inline(always)]
    pub fn parse(object: Object<'a>) -> Option<Self> {
        let (words, _) = object.body().as_chunks::<4>();
        // The mask covers the version, which must be zero, and the length.
        if (u32::from_be_bytes(*words.first()?) & 0xf000_ffff) as usize + 1 != words.len() {
            return None;
        }
        let mut next = 1;
        while let Some(&fragment) = words.get(next) {
            next += extent(fragment) / 4;
        }
        (next == words.len()).then_some(Self(object))
    }

    /// The MTU of the path so far.
    pub fn mtu(self) -> Option<u32> {
        parameter(self.fragment(GENERAL)?, PATH_MTU)
    }

    /// The links of the path so far.
    pub fn hops(self) -> Option<u32> {
        parameter(self.fragment(GENERAL)?, HOP_COUNT)
    }

    pub fn error_terms(self) -> Option<ErrorTerms> {
        let fragment = self.fragment(GUARANTEED)?;
        Some(ErrorTerms {
            is_broken: (fragment[1] | self.fragment(GENERAL).map_or(0, |general| general[1])) & BREAK_BIT != 0,
            delay: DelayTerms { total: parameter(fragment, D_TOTAL)?, since_reshaping: parameter(fragment, D_SUM)? },
            backlog_total: parameter(fragment, C_TOTAL)?,
            backlog_since_reshaping: parameter(fragment, C_SUM)?,
        })
    }

    #[inline]
    fn fragment(self, service: u8) -> Option<&'a [u8]> {
        parts(self.0.body()).find(|fragment| fragment[0] == service)
    }

    /// The ADSPEC of a path that has not left its sender, with the parameters in their usual order.
    pub fn emit_initial(out: &mut Writer<'_>) {
        Self::emit_unused(false, out);
    }

    /// The same with a Guaranteed fragment, and with the latency of the wires left undetermined.
    pub fn emit_initial_guaranteed(out: &mut Writer<'_>) {
        Self::emit_unused(true, out);
    }

    fn emit_unused(guaranteed: bool, out: &mut Writer<'_>) {
        let header = |id: u8, words: u32| u32::from(id) << 24 | words;
        let words = if guaranteed { 19 } else { 10 };
        out.object_header(Class::Adspec, 2, 4 + words as usize * 4);
        out.words([words, header(GENERAL, 8)]);
        out.words([one_word(HOP_COUNT), 0]);
        out.words([one_word(PATH_BANDWIDTH), f32::MAX.to_bits()]);
        out.words([one_word(MINIMUM_LATENCY), if guaranteed { u32::MAX } else { 0 }]);
        out.words([one_word(PATH_MTU), u32::MAX]);
        if guaranteed {
            out.words([header(GUARANTEED, 8)]);
            [C_TOTAL, D_TOTAL, C_SUM, D_SUM].into_iter().for_each(|id| out.words([one_word(id), 0]));
        }
        out.words([header(CONTROLLED_LOAD, 0)]);
    }

    /// Writes `adspec` as it is after one more link.
    pub fn emit_composed(adspec: Object<'_>, link: PathProperties, out: &mut Writer<'_>) {
        if let Some(copy) = out.splice(adspec.bytes()) {
            Self::compose(adspec.bytes(), &link, copy);
        }
    }

    /// Adds one more link to a `copy` of the `original` object. Services that the link does not provide get their break bit.
    #[inline(always)]
    pub fn compose(original: &[u8], link: &PathProperties, copy: &mut [u8]) {
        // Everything is read from the original: loads from the fresh copy would wait for its stores.
        let copy = &mut copy[..original.len()];
        // This counts words. The first two are the headers of the object and of its body.
        let mut start = 2;
        // The general fragment nearly always comes first, with its four parameters in the order of RFC 2210, 3.3.2.
        if let Some([_, _, general, first, hops, second, bandwidth, third, _, fourth, mtu]) = words(original)
            && general & 0xff00_ffff == u32::from(GENERAL) << 24 | 8
            && first == one_word(HOP_COUNT)
            && second == one_word(PATH_BANDWIDTH)
            && third == one_word(MINIMUM_LATENCY)
            && fourth == one_word(PATH_MTU)
        {
            compose_parameter(HOP_COUNT, hops, link, &mut copy[16..20]);
            compose_parameter(PATH_BANDWIDTH, bandwidth, link, &mut copy[24..28]);
            compose_parameter(PATH_MTU, mtu, link, &mut copy[40..44]);
            start = 11;
        }
        let (original, copy) = (original.as_chunks::<4>().0, copy.as_chunks_mut::<4>().0);
        while let Some(&header) = original.get(start) {
            let (service, end) = (header[0], start + extent(header) / 4);
            if !(matches!(service, GENERAL | CONTROLLED_LOAD) || service == GUARANTEED && link.delay.is_some()) {
                copy[start][1] = header[1] | BREAK_BIT;
            } else if end != start + 1
                && let Some(parameters) = original.get(start + 1..end)
            {
                compose_fragment(parameters.as_flattened(), link, copy[start + 1..end].as_flattened_mut());
            }
            start = end;
        }
    }
}

#[inline(never)]
fn compose_fragment(parameters: &[u8], link: &PathProperties, copy: &mut [u8]) {
    let mut at = 0;
    while let Some(&header) = parameters.get(at..).and_then(<[u8]>::first_chunk) {
        if let Some([_, value]) = words(&parameters[at..]).filter(|_| extent(header) == 8) {
            compose_parameter(header[0], value, link, &mut copy[at + 4..at + 8]);
        }
        at += extent(header);
    }
}

#[inline(always)]
fn compose_parameter(id: u8, value: u32, link: &PathProperties, copy: &mut [u8]) {
    let value = match id {
        HOP_COUNT => value.saturating_add(1),
        PATH_BANDWIDTH if f32::from_bits(value) <= link.bandwidth => value,
        PATH_BANDWIDTH => link.bandwidth.to_bits(),
        PATH_MTU => value.min(link.mtu),
        D_TOTAL => value.saturating_add(link.delay.map_or(0, |added| added.total)),
        D_SUM => value.saturating_add(link.delay.map_or(0, |added| added.since_reshaping)),
        // Latency stays: zero is a valid lower bound for what this hop adds.
        _ => return,
    };
    copy.copy_from_slice(&value.to_be_bytes());
}

/// The header of a parameter whose value is one word.
const fn one_word(id: u8) -> u32 {
    (id as u32) << 24 | 1
}

//! SENDER_TSPEC and FLOWSPEC, in the IntServ (RFC 2210) and SONET (RFC 4606) forms.

use std::time::Duration;

use crate::object::words;
use crate::{Class, Object, Writer};

const INTSERV: u8 = 2;
const SONET: u8 = 4;

pub(super) const GENERAL: u8 = 1;
pub(super) const GUARANTEED: u8 = 2;
pub(super) const CONTROLLED_LOAD: u8 = 5;
/// RFC 2997. Routers use it for LSPs that reserve nothing.
const NULL_SERVICE: u8 = 6;
const TOKEN_BUCKET: u32 = 127;
const GUARANTEED_RSPEC: u32 = 130;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Traffic {
    Packets(TokenBucket),
    Sonet(SonetTraffic),
}

/// Rates are in bytes a second, sizes in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TokenBucket {
    pub rate: f32,
    pub depth: f32,
    pub peak: f32,
    pub min_policed_unit: u32,
    pub max_packet_size: u32,
    /// The rate R of a Guaranteed reservation.
    pub guaranteed_rate: Option<f32>,
    /// Its slack term S, in microseconds.
    pub slack: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SonetTraffic {
    pub signal_type: u8,
    pub concatenation: u8,
    pub contiguous_components: u16,
    pub virtual_components: u16,
    pub multiplier: u16,
    pub transparency: u32,
}

impl SonetTraffic {
    pub const STS_1: Self = Self {
        signal_type: 5,
        concatenation: 0,
        contiguous_components: 0,
        virtual_components: 0,
        multiplier: 1,
        transparency: 0,
    };
    pub const STS_3C: Self = Self { signal_type: 6, concatenation: 1, contiguous_components: 1, ..Self::STS_1 };
}

impl Traffic {
    /// `None` if the object is inconsistent, or asks for a rate that is out of range.
    #[inline(always)]
    pub fn parse(object: Object<'_>) -> Option<Self> {
        match object.c_type() {
            INTSERV => Some(Self::Packets(TokenBucket::parse(object.body())?)),
            SONET => {
                let [first, second, transparency] = object.words()?;
                Some(Self::Sonet(SonetTraffic {
                    signal_type: (first >> 24) as u8,
                    concatenation: (first >> 16) as u8,
                    contiguous_components: first as u16,
                    virtual_components: (second >> 16) as u16,
                    multiplier: second as u16,
                    transparency,
                }))
            }
            _ => None,
        }
    }

    /// Whether a FLOWSPEC asks for a service that rsvpx knows.
    #[inline(always)]
    pub fn is_known_service(flowspec: Object<'_>) -> bool {
        flowspec.c_type() != INTSERV
            || matches!(flowspec.body().get(4), None | Some(&(GUARANTEED | CONTROLLED_LOAD | NULL_SERVICE)))
    }

    /// As a SENDER_TSPEC or a FLOWSPEC: Guaranteed if it has that rate, and else general or Controlled-Load.
    #[inline(always)]
    pub fn emit(&self, class: Class, out: &mut Writer<'_>) {
        match self {
            Self::Packets(bucket) => {
                let (service, words) = match bucket.guaranteed_rate {
                    Some(_) => (GUARANTEED, 9),
                    None => (if class == Class::Flowspec { CONTROLLED_LOAD } else { GENERAL }, 6),
                };
                let [rate, depth, peak] = [bucket.rate, bucket.depth, bucket.peak].map(f32::to_bits);
                out.object_header(class, INTSERV, 8 + words as usize * 4);
                out.words([words + 1, u32::from(service) << 24 | words, TOKEN_BUCKET << 24 | 5]);
                out.words([rate, depth, peak, bucket.min_policed_unit, bucket.max_packet_size]);
                if let Some(guaranteed) = bucket.guaranteed_rate {
                    out.words([GUARANTEED_RSPEC << 24 | 2, guaranteed.to_bits(), bucket.slack]);
                }
            }
            Self::Sonet(signal) => {
                let first = u32::from(signal.signal_type) << 24
                    | u32::from(signal.concatenation) << 16
                    | u32::from(signal.contiguous_components);
                let second = u32::from(signal.virtual_components) << 16 | u32::from(signal.multiplier);
                out.object(class, SONET, [first, second, signal.transparency, 0]);
            }
        }
    }
}

impl TokenBucket {
    /// In bytes a second (RFC 2215, 3.6).
    pub const MAX_RATE: f32 = 40e12;

    #[inline(always)]
    fn parse(body: &[u8]) -> Option<Self> {
        let ([overall], [service]) = (words(body)?, words(body.get(4..)?)?);
        let length = |header: u32| usize::from(header as u16) * 4;
        // The mask covers the version, which must be zero, and the length.
        if (overall & 0xf000_ffff) as usize * 4 + 4 != body.len() || length(service) + 8 > body.len() {
            return None;
        }
        let service = (service >> 24) as u8;
        let Some([parameter, rate, depth, peak, min_policed_unit, max_packet_size]) = words(&body[8..]) else {
            return (service == NULL_SERVICE).then(Self::default);
        };
        if parameter >> 24 != TOKEN_BUCKET || length(parameter) != 20 {
            return None;
        }
        let (guaranteed_rate, slack) = match words(&body[32..]) {
            Some([parameter, rate, slack]) if parameter >> 24 == GUARANTEED_RSPEC => {
                (Some(f32::from_bits(rate)), slack)
            }
            _ => (None, 0),
        };
        let (rate, depth, peak) = (f32::from_bits(rate), f32::from_bits(depth), f32::from_bits(peak));
        (Self::is_sane(rate) && guaranteed_rate.is_none_or(Self::is_sane)).then_some(Self {
            rate,
            depth,
            peak,
            min_policed_unit,
            max_packet_size,
            guaranteed_rate,
            slack,
        })
    }

    /// Whether a rate is from zero to [`Self::MAX_RATE`]. Positive numbers have the order of their bits.
    #[inline(always)]
    fn is_sane(rate: f32) -> bool {
        if rate.to_bits() <= Self::MAX_RATE.to_bits() {
            return true;
        }
        std::hint::cold_path();
        rate == -0.0
    }

    /// b/r, to the microsecond. It counts as zero for a rate of zero.
    #[inline(always)]
    pub fn burst_time(&self) -> Duration {
        let microseconds = if self.rate > 0.0 { f64::from(self.depth) * 1e6 / f64::from(self.rate) } else { 0.0 };
        Duration::from_micros((microseconds + 0.5) as u64)
    }

    /// The end-to-end delay that a TSpec with an RSpec asks for: S + b/r.
    #[inline(always)]
    pub fn delay_bound(&self) -> Duration {
        Duration::from_micros(self.slack.into()) + self.burst_time()
    }

    /// The rate that a link sets aside for this traffic.
    #[inline(always)]
    pub fn reserved_rate(&self) -> f32 {
        match self.guaranteed_rate {
            None => self.rate,
            Some(guaranteed) => guaranteed.max(self.rate),
        }
    }
}

//! The TLVs of a request that has arrived (RFC 8029, 4.4, step 1).

use super::mapping::Mapping;
use super::message::{Fault, Fec, Tlv};

const NIL_FEC: u16 = 16;
/// The first byte of a Pad TLV that the reply must have too.
const COPY_PAD: u8 = 2;

/// An element of the Target FEC Stack.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Target {
    Lsp(Fec),
    Nil,
    /// A FEC of another protocol, such as LDP. It matters only if it is the one to be validated.
    Foreign,
}

#[derive(Default)]
pub(super) struct Request<'a> {
    /// The bottom one first, so that the FEC at depth 1 has index 0.
    pub(super) targets: Vec<Target>,
    pub(super) fec_stack: Option<Tlv<'a>>,
    pub(super) mapping: Option<Mapping>,
    pub(super) copied_pad: Option<Tlv<'a>>,
    pub(super) reply_tos: Option<u8>,
    pub(super) not_understood: Vec<Tlv<'a>>,
}

impl<'a> Request<'a> {
    /// `None` if the request is malformed.
    pub(super) fn parse(tlvs: &'a [u8]) -> Option<Self> {
        let mut request = Self::default();
        for tlv in Tlv::parse_all(tlvs)? {
            match request.read(tlv) {
                Ok(()) => {}
                Err(Fault::NotUnderstood) => request.not_understood.push(tlv),
                Err(Fault::Malformed) => return None,
            }
        }
        (!request.targets.is_empty()).then_some(request)
    }

    fn read(&mut self, tlv: Tlv<'a>) -> Result<(), Fault> {
        match (tlv.kind, tlv.value) {
            (Tlv::TARGET_FEC_STACK, value) if self.fec_stack.is_none() => {
                self.targets = parse_targets(value).ok_or(Fault::Malformed)?;
                self.fec_stack = Some(tlv);
            }
            (Tlv::DOWNSTREAM_MAPPING | Tlv::DOWNSTREAM_DETAILED_MAPPING, _) if self.mapping.is_none() => {
                self.mapping = Some(Mapping::parse(tlv)?);
            }
            (Tlv::PAD, &[action, ..]) => self.copied_pad = (action == COPY_PAD).then_some(tlv),
            (Tlv::REPLY_TOS, &[tos, _, _, _]) => self.reply_tos = Some(tos),
            (Tlv::VENDOR_ENTERPRISE_NUMBER, [_, _, _, _]) => {}
            // These are repeated, or have a wrong length.
            (Tlv::TARGET_FEC_STACK | Tlv::DOWNSTREAM_MAPPING | Tlv::DOWNSTREAM_DETAILED_MAPPING, _)
            | (Tlv::PAD | Tlv::REPLY_TOS | Tlv::VENDOR_ENTERPRISE_NUMBER, _) => return Err(Fault::Malformed),
            _ if tlv.is_mandatory() => return Err(Fault::NotUnderstood),
            _ => {}
        }
        Ok(())
    }
}

fn parse_targets(fec_stack: &[u8]) -> Option<Vec<Target>> {
    let target = |sub: Tlv<'_>| match sub.kind {
        Fec::SUB_TYPE => Fec::parse(sub.value).map(Target::Lsp),
        NIL_FEC => Some(Target::Nil),
        _ => Some(Target::Foreign),
    };
    Tlv::parse_all(fec_stack)?.into_iter().rev().filter(|sub| sub.is_mandatory()).map(target).collect()
}

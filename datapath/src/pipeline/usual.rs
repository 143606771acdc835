//! A worker's own compilations of the state machine, one for each usual message of a call.
//!
//! Each compilation has the whole way of a message inlined: the walk over its objects, its handler and its splice. The
//! compiler then knows the message's type and layout, and drops every check that cannot fail for them. The source is the
//! same that handles all other messages.
//!
//! That works only while the [`Message`] stays in registers. So on this way no function that is not inlined is given a
//! reference to the message. Such a function gets [`Message::anew`] instead. `make instructions` shows a slip.

use multiversion::multiversion;
use multiversion::target::target_cfg_f;
use rsvpx_wire::{Dialect, Message, MessageType};
use strum::VariantArray;

use super::turn::Pipeline;
use crate::dispatch::Inbound;

const PATH: usize = MessageType::Path as usize;
const RESV: usize = MessageType::Resv as usize;
const PATH_TEAR: usize = MessageType::PathTear as usize;

#[inline(always)]
pub(crate) fn handle(worker: &mut impl Pipeline, inbound: &Inbound<'_>) {
    if worker.core().is_mpls {
        handle_kind::<_, true>(worker, inbound)
    } else {
        handle_kind::<_, false>(worker, inbound)
    }
}

#[inline(always)]
fn handle_kind<P: Pipeline, const IS_MPLS: bool>(worker: &mut P, inbound: &Inbound<'_>) {
    match inbound.header.kind() {
        MessageType::Path => handle_as::<_, PATH, IS_MPLS>(worker, inbound),
        MessageType::Resv => handle_as::<_, RESV, IS_MPLS>(worker, inbound),
        MessageType::PathTear => handle_as::<_, PATH_TEAR, IS_MPLS>(worker, inbound),
        _ => worker.handle_any(inbound),
    }
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+lzcnt+movbe+popcnt"))]
fn handle_as<P: Pipeline, const KIND: usize, const IS_MPLS: bool>(worker: &mut P, inbound: &Inbound<'_>) {
    let (kind, dialect) = (MessageType::VARIANTS[KIND], if IS_MPLS { Dialect::Mpls } else { Dialect::Gmpls });
    // An x86 processor from before AVX2 gets no compilations of its own, which would double the time of a build.
    if !target_cfg_f!(all(target_arch = "x86_64", not(target_feature = "avx2")))
        && inbound.header.is_long_and_sound()
        && let Some(message) = Message::usual(kind, dialect, inbound.header.body())
    {
        return worker.handle_and_count(inbound, &message);
    }
    std::hint::cold_path();
    worker.handle_any(inbound);
}

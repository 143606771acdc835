//! A batch of messages: each goes to the thread that owns its session, and its state is prefetched.

use arrayvec::ArrayVec;
use rsvpx_ports::BATCH;
use rsvpx_wire::Header;

use super::inbound::Inbound;
use super::target::{DispatchContext, DispatchTarget, Lookahead};
use crate::services::arrival::Arrival;

/// A state table with fewer connections than this stays in the cache without help.
const PREFETCH_ABOVE: usize = 512;
/// With more connections than this, the state lies in main memory, and takes three steps to load.
const DEEP_PREFETCH_ABOVE: usize = 8192;
/// An entry is prefetched this many messages ahead. Prefetching all at once would be more loads than a core keeps in
/// flight.
const PREFETCH_DISTANCE: usize = 3;

pub(crate) type Batch<'a> = ArrayVec<Inbound<'a>, BATCH>;

const _: () = assert!(BATCH <= u32::BITS as usize);

/// Adds a message that has been screened, and runs the batch if it is then full.
#[inline(always)]
pub(crate) fn enqueue<'a>(
    thread: &mut impl DispatchTarget,
    arrival: Arrival,
    header: Header<'a>,
    batch: &mut Batch<'a>,
) {
    let DispatchContext { shared, state, .. } = thread.context();
    let inbound = Inbound::new(shared, arrival, header);
    state.prefetch_index(inbound.hash);
    batch.push(inbound);
    if batch.is_full() {
        run_batch(thread, batch);
    }
}

/// Hands other threads' messages to them, processes the rest, and empties the batch.
#[inline(never)]
pub(crate) fn run_batch(thread: &mut impl DispatchTarget, batch: &mut Batch<'_>) {
    if batch.is_empty() {
        return;
    }
    let DispatchContext { shared, thread: receiver, .. } = thread.context();
    if shared.is_sole_worker(receiver) {
        process_all(thread, batch.iter());
    } else {
        // The owners are sorted out as a bit mask, because a branch on a random owner would often be mispredicted.
        let owners = batch.iter().map(|inbound| inbound.owner(shared, receiver)).enumerate();
        let foreign = owners.fold(0, |mask, (position, owner)| mask | u32::from(owner != receiver) << position);
        for inbound in members(batch, foreign) {
            thread.hand_to_owner(inbound.owner(thread.context().shared, receiver), inbound);
        }
        process_all(thread, members(batch, !foreign));
    }
    batch.clear();
}

#[inline(always)]
fn process_all<'a>(thread: &mut impl DispatchTarget, messages: impl Iterator<Item = &'a Inbound<'a>> + Clone) {
    let connections = thread.context().state.len();
    let (mut far, mut near) = (messages.clone(), messages.clone());
    if connections <= PREFETCH_ABOVE {
        messages.for_each(|inbound| thread.process_owned(inbound));
    } else if connections <= DEEP_PREFETCH_ABOVE {
        (0..PREFETCH_DISTANCE).for_each(|_| prefetch_next(thread, &mut far, Lookahead::Entry));
        for inbound in messages {
            prefetch_next(thread, &mut far, Lookahead::Entry);
            thread.process_owned(inbound);
        }
    } else {
        messages.clone().for_each(|inbound| thread.context().state.prefetch_index_further(inbound.hash));
        messages.clone().for_each(|inbound| thread.prefetch(inbound, Lookahead::Start));
        (0..PREFETCH_DISTANCE + 2).for_each(|_| prefetch_next(thread, &mut far, Lookahead::Entry));
        (0..2).for_each(|_| prefetch_next(thread, &mut near, Lookahead::Beyond));
        for inbound in messages {
            prefetch_next(thread, &mut far, Lookahead::Entry);
            prefetch_next(thread, &mut near, Lookahead::Beyond);
            thread.process_owned(inbound);
        }
    }
}

#[inline(always)]
fn prefetch_next<'a>(
    thread: &impl DispatchTarget,
    ahead: &mut impl Iterator<Item = &'a Inbound<'a>>,
    lookahead: Lookahead,
) {
    if let Some(inbound) = ahead.next() {
        thread.prefetch(inbound, lookahead);
    }
}

/// The messages whose bits are set in `mask`, in order.
#[inline(always)]
fn members<'a>(batch: &'a [Inbound<'a>], mut mask: u32) -> impl Iterator<Item = &'a Inbound<'a>> + Clone {
    std::iter::from_fn(move || {
        let next = batch.get(mask.trailing_zeros() as usize)?;
        mask &= mask - 1;
        Some(next)
    })
}

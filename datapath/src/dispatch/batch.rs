//! A batch of messages: each goes to the thread that owns its session, and its state is prefetched.

use arrayvec::ArrayVec;
use rsvpx_ports::BATCH;
use rsvpx_wire::Header;

use super::inbound::Inbound;
use super::target::{DispatchContext, DispatchTarget};
use crate::services::arrival::Arrival;

/// A state table with fewer connections than this stays in the cache without help.
const PREFETCH_ABOVE: usize = 512;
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
    let (mut own, mut foreign) = (u32::MAX >> (u32::BITS as usize - batch.len()), 0);
    let DispatchContext { shared, thread: receiver, .. } = thread.context();
    if !shared.is_sole_worker(receiver) {
        // The owners are sorted out as a bit mask, because a branch on a random owner would often be mispredicted.
        let owners = batch.iter().map(|inbound| inbound.owner(shared, receiver)).enumerate();
        foreign = owners.fold(0, |mask, (position, owner)| mask | u32::from(owner != receiver) << position);
        own &= !foreign;
    }
    for inbound in members(batch, foreign) {
        thread.hand_to_owner(inbound.owner(thread.context().shared, receiver), inbound);
    }
    process_all(thread, batch, own);
    batch.clear();
}

#[inline(never)]
fn process_all(thread: &mut impl DispatchTarget, batch: &[Inbound<'_>], chosen: u32) {
    let mut ahead = members(batch, if thread.context().state.len() > PREFETCH_ABOVE { chosen } else { 0 });
    ahead.by_ref().take(PREFETCH_DISTANCE).for_each(|inbound| thread.prefetch_connection(inbound.hash));
    for inbound in members(batch, chosen) {
        if let Some(later) = ahead.next() {
            thread.prefetch_connection(later.hash);
        }
        thread.process_owned(inbound);
    }
}

/// The messages whose bits are set in `mask`, in order.
#[inline(always)]
fn members<'b, 'a>(batch: &'b [Inbound<'a>], mut mask: u32) -> impl Iterator<Item = &'b Inbound<'a>> {
    std::iter::from_fn(move || {
        let next = batch.get(mask.trailing_zeros() as usize)?;
        mask &= mask - 1;
        Some(next)
    })
}

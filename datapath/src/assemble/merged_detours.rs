//! The Path of a detour into which other detours have merged (RFC 4090, 8.1).

use rsvpx_wire::{Class, Detour, Message, Objects, Writer};

use crate::tables::connection::PhopStatus;
use crate::tables::state::{EntryId, StateTable};

/// The most entries of a merged DETOUR, so that the neighbours cannot make the Path too long to send.
const MAX_DETOURS: usize = 64;

/// The objects of the leader's `path`, with a DETOUR that names every detour which still stands. `None` if the Path
/// can go on as it is.
#[cold]
pub(super) fn objects_of(state: &StateTable, leader: EntryId, path: &Message<'_>) -> Option<Vec<u8>> {
    state.merged_into(leader).next().filter(|_| path.has(Class::Detour))?;
    let all = [leader].into_iter().chain(state.merged_into(leader));
    let standing = all.map(|id| &state[id]).filter(|entry| entry.connection.phop_status != PhopStatus::Gone);
    let mut detours: Vec<_> = standing.flat_map(|entry| Detour::all_of(&entry.stored.path())).collect();
    detours.sort_unstable();
    detours.dedup();
    detours.truncate(MAX_DETOURS);
    if detours.is_empty() {
        return None;
    }
    let mut objects = vec![0; path.state().len() + size_of_val(detours.as_slice())];
    let (mut out, mut unwritten) = (Writer::new(&mut objects), Some(detours));
    for object in Objects::new(path.state()) {
        if object.class() != Some(Class::Detour) {
            out.bytes(object.bytes());
        } else if let Some(detours) = unwritten.take() {
            Detour::emit_all(&detours, &mut out);
        }
    }
    let length = out.finish()?;
    objects.truncate(length);
    Some(objects)
}

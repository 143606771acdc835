//! The objects that few Paths have, and that each hop writes anew.

use rsvpx_wire::{Class, ErrorCode, Message, MessageType, Steering, Timing, Writer};

use crate::engine::Engine;
use crate::tables::state::EntryId;

const LONGEST: usize = 512;

impl Engine {
    /// Whether a message that RFC 2205 would reject has only private objects that this switch knows.
    #[cold]
    pub(super) fn understands(&self, message: &Message<'_>, rejection: ErrorCode) -> bool {
        let own = self.shared.settings.enterprise;
        rejection.rejects_private_class()
            && match message.kind() {
                MessageType::Path => message
                    .mandatory_private()
                    .all(|object| Timing::is(object, own) || Steering::parse(object, own).is_some()),
                kind => kind == MessageType::Notify,
            }
    }

    #[inline(always)]
    pub(crate) fn is_timed(&self, path: &Message<'_>) -> bool {
        path.has_unknown() && path.mandatory_private().any(|object| Timing::is(object, self.shared.settings.enterprise))
    }

    /// Leaves them in `self.extensions`. `None` if the Path is not to be sent.
    #[cold]
    pub(super) fn write_extensions(&mut self, id: EntryId, path: &Message<'_>) -> Option<()> {
        let (connection, own, mut room) = (&self.state[id].connection, self.shared.settings.enterprise, [0; LONGEST]);
        let mut out = Writer::new(&mut room);
        if connection.wishes.bidirectional
            && let Some(inlet) = self.ways_back.get(&id).and_then(|way_back| way_back.inlet)
        {
            self.shared.connectivity.label(inlet).emit(Class::UpstreamLabel, true, &mut out);
        }
        if connection.wishes.timed {
            self.timing_onward(id)?.emit(own, &mut out);
        }
        if connection.wishes.steered {
            self.steering_onward(Steering::of(path, own)?, connection.downstream?.link())?.emit(own, &mut out);
        }
        if connection.waited_microseconds > 0 {
            self.deferral(connection, path).emit(own, &mut out);
        }
        let length = out.finish()?;
        self.extensions.clear();
        self.extensions.extend_from_slice(&room[..length]);
        Some(())
    }
}

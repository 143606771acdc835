//! The private objects that this switch knows in a Path, and those that it writes anew for the NHOP.

use rsvpx_wire::{ErrorCode, Message, MessageType, Steering, Timing};

use super::decision::PathExtensions;
use super::machine::StateMachine;
use super::role::Role;
use crate::services::peers::Peers;
use crate::tables::state::EntryId;

impl<R: Role> StateMachine<R> {
    /// Whether a message that RFC 2205 would reject has only private objects that this switch knows.
    #[cold]
    pub(super) fn understands(&self, message: &Message<'_>, rejection: ErrorCode) -> bool {
        let own = self.shared.settings.enterprise;
        let is_known_in_path = |object| Timing::is(object, own) || Steering::parse(object, own).is_some();
        rejection.rejects_private_class()
            && match message.kind() {
                MessageType::Path => message.mandatory_private().all(is_known_in_path),
                kind => kind == MessageType::Notify,
            }
    }

    /// The TIMING object is a private one, so only the control thread meets it.
    #[inline(always)]
    pub(super) fn is_timed(&self, path: &Message<'_>) -> bool {
        R::IS_CONTROL_THREAD
            && path.has_unknown()
            && path.anew().mandatory_private().any(|object| Timing::is(object, self.shared.settings.enterprise))
    }

    /// `None` if the Path is not to be sent: its window is over, or it has visited too many switches.
    #[cold]
    pub(super) fn extensions_for(&mut self, id: EntryId, path: &Message<'_>) -> Option<PathExtensions> {
        let (connection, settings) = (self.state[id].connection, &self.shared.settings);
        let upstream_label = self.role.reverse_channels().and_then(|channels| channels.label_for_nhop(id));
        let recovery_label = connection.recovery_label();
        let mut extensions = PathExtensions { recovery_label, upstream_label, ..PathExtensions::default() };
        if connection.is_timed() {
            extensions.timing = Some(self.role.windows()?.timing_onward(id, self.now)?);
        }
        if connection.options.steered {
            let steering = extensions.steering.insert(Steering::of(path, settings.enterprise)?);
            let length = Peers::new(settings, &self.router.table).length(connection.nhop?.link());
            steering.length_left = steering.length_left.saturating_sub(length);
            steering.visited.try_push(settings.router_id).ok()?;
        }
        if connection.waited_microseconds > 0 {
            extensions.deferral = Some(self.deferral(connection.waited(), path));
        }
        Some(extensions)
    }
}

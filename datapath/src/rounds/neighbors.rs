//! What becomes of a neighbour's connections when Hellos show that it has gone, restarted or come.

use std::time::Duration;

use foldhash::HashMap;

use crate::engine::Engine;
use crate::tables::connection::{Pace, Phase};
use crate::tables::neighbors::PeerKey;
use crate::tables::state::EntryId;

/// How long a neighbour that has restarted has to send its Paths again. It may have sent some before its first Hello,
/// and refreshes those after up to 45 s.
const GRACE: Duration = Duration::from_secs(50);

/// Of two that are due for one neighbour, the greater counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fate {
    Up,
    /// Up, and this switch has only just started or had lost it. The neighbour waits to hear of all that they share.
    Met,
    Restarted,
    Lost,
}

pub(crate) type Fates = HashMap<PeerKey, Fate>;

impl Engine {
    pub(super) fn share_fate(&mut self, id: EntryId, fates: &Fates) {
        let connection = self.state[id].connection;
        let [before, after] = [Some(connection.upstream), connection.downstream].map(|peer| fates.get(&peer?).copied());
        // RFC 3473, section 9: a fault of the control channel leaves a circuit alone.
        let is_circuit = connection.is_circuit();
        if before == Some(Fate::Lost) && !is_circuit {
            self.tear_path(id, None);
        } else {
            // A label from before a restart may lead anywhere.
            if after >= Some(Fate::Restarted) && !is_circuit {
                self.tear_reservation(id, None);
            }
            if matches!(before, Some(Fate::Met | Fate::Restarted)) {
                self.remind_upstream(id, before == Some(Fate::Restarted));
            }
            let resends = match after {
                None => false,
                Some(Fate::Up) => connection.phase != Phase::Established,
                Some(Fate::Met | Fate::Restarted) => true,
                Some(Fate::Lost) => connection.path_pace != Pace::Short,
            };
            if resends {
                self.state[id].connection.resv.heard_id = None;
                self.resend_path(id, true);
            }
        }
        if self.is_software && before.or(after).is_some() {
            self.release_if_empty(connection.session);
        }
    }

    fn remind_upstream(&mut self, id: EntryId, has_restarted: bool) {
        let is_established = self.state[id].connection.phase == Phase::Established;
        if is_established {
            self.send_resv(id, true, &[]);
        }
        if has_restarted {
            let connection = &mut self.state[id].connection;
            connection.path.heard_id = None;
            if !connection.is_circuit() {
                connection.path.expires_at = connection.path.expires_at.min(self.now + GRACE);
            }
            // If it has no Path state yet it refuses that Resv, and needs another.
            connection.resv_unsent = is_established;
        }
        self.arm_timer(id);
    }
}

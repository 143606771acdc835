//! What a session holds of a link at each holding priority, where its senders may share their claims.

use rsvpx_admission::{Bandwidth, Holding};

use crate::link::LinkId;
use crate::process::machine::StateMachine;
use crate::process::role::Role;
use crate::tables::connection::Claim;
use crate::tables::state::EntryId;

impl<R: Role> StateMachine<R> {
    /// Replaces a connection's claim in the priority accounts of `link`. The connection must still have the old claim.
    #[cold]
    pub(super) fn replace_holding(&mut self, id: EntryId, link: LinkId, new: Claim) {
        let old = self.state[id].connection.claim;
        let [before, after] = [old, new].map(|claim| self.holdings_with(id, link, claim));
        let tally = self.admission.tally(link);
        before.into_iter().for_each(|holding| tally.remove(holding));
        after.into_iter().for_each(|holding| tally.add(holding));
    }

    /// What the session's shared claims would hold together if the connection had `claim`, and what that connection
    /// would hold apart from them. Preemption takes shared claims together, so the highest priority protects them all.
    fn holdings_with(&self, id: EntryId, link: LinkId, claim: Claim) -> [Holding; 2] {
        let siblings = self.state.siblings(id).map(|(_, entry)| &entry.connection);
        let on_link = siblings.filter(|other| other.nhop.is_some_and(|nhop| nhop.link() == link)).map(|it| it.claim);
        let sharing = on_link.chain([claim]).filter(|it| it.shared && { it.bandwidth } > Bandwidth::ZERO);
        let together = sharing.map(Claim::holding).reduce(|one, other| Holding {
            priority: one.priority.min(other.priority),
            bandwidth: one.bandwidth.max(other.bandwidth),
        });
        [together.unwrap_or_default(), if claim.shared { Holding::default() } else { claim.holding() }]
    }
}

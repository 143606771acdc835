//! A Path's class type (RFC 4124), and what a claim adds to the account of that class type on its link.

use rsvpx_admission::{Bandwidth, ClassType, Priorities, Share};
use rsvpx_wire::{Class, ErrorCode, Message};

use crate::link::LinkId;
use crate::process::machine::StateMachine;
use crate::process::role::Role;
use crate::services::admission::Admission;
use crate::services::terms::class_type_of;
use crate::tables::connection::Claim;
use crate::tables::state::EntryId;

impl<R: Role> StateMachine<R> {
    /// The class type of a Path, if the switch takes it.
    #[inline(always)]
    pub(in crate::process) fn checked_class_type(&self, path: &Message<'_>) -> Result<ClassType, ErrorCode> {
        if path.has(Class::ClassType) { self.check_class_type_object(&path.anew()) } else { Ok(ClassType::ZERO) }
    }

    /// RFC 4124, 6.3.
    #[cold]
    fn check_class_type_object(&self, path: &Message<'_>) -> Result<ClassType, ErrorCode> {
        let (class_type, te_classes) = (class_type_of(path), self.shared.settings.te_classes);
        if !path.has(Class::LabelRequest) || !path.session().is_some_and(|session| session.is_tunnel()) {
            return Err(ErrorCode::UNEXPECTED_CLASS_TYPE);
        }
        if class_type == ClassType::ZERO {
            return Err(ErrorCode::INVALID_CLASS_TYPE);
        }
        // A calendar books the link as a whole, and so would let a timed call pass the limit of its class type.
        if !te_classes.supports(class_type) || self.is_timed(path) {
            return Err(ErrorCode::UNSUPPORTED_CLASS_TYPE);
        }
        let Priorities { setup, holding } = Priorities::NEUTRAL;
        let priorities = path.attribute().map_or([setup, holding], |it| [it.setup_priority, it.holding_priority]);
        match priorities.map(|priority| te_classes.allows(class_type, priority)) {
            [true, true] => Ok(class_type),
            [false, true] => Err(ErrorCode::NO_TE_CLASS_FOR_SETUP),
            [true, false] => Err(ErrorCode::NO_TE_CLASS_FOR_HOLDING),
            [false, false] => Err(ErrorCode::NO_TE_CLASS_FOR_EITHER),
        }
    }

    /// What a connection's `claim` adds to the account of its class type on `link`. The shared claims of a session
    /// count once for each class type that they have.
    pub fn share_of(&self, id: EntryId, link: LinkId, claim: Claim) -> Share {
        let Claim { bandwidth, shared, class_type, .. } = claim;
        if !self.admission.keeps_account(link, class_type) {
            return Share { class_type, bandwidth: Bandwidth::ZERO };
        }
        let siblings = self.state.siblings(id).map(|(_, entry)| &entry.connection);
        let on_link = siblings.filter(|other| other.nhop.is_some_and(|nhop| nhop.link() == link)).map(|it| it.claim);
        let sharing = on_link.filter(|other| shared && other.shared && other.class_type == class_type);
        let largest = sharing.map(|other| other.bandwidth).max().unwrap_or_default();
        Share { class_type, bandwidth: bandwidth.saturating_sub(largest) }
    }

    /// Replaces a connection's claim in the class accounts of `link`, if the constraints allow the `new` claim and then
    /// `link_agrees`.
    pub(super) fn change_share(
        &mut self,
        id: EntryId,
        link: LinkId,
        new: Claim,
        link_agrees: impl FnOnce(&mut Admission) -> bool,
    ) -> bool {
        let old = self.state[id].connection.claim;
        let [old_share, new_share] = [old, new].map(|claim| self.share_of(id, link, claim));
        let (accounts, admission) = (&self.shared.class_accounts[link.index()], &mut self.admission);
        if !accounts.exchange(old_share, new_share, || link_agrees(admission)) {
            return false;
        }
        if new_share.bandwidth < old_share.bandwidth
            || old.class_type != new.class_type && old_share.bandwidth > Bandwidth::ZERO
        {
            admission.note_freed();
        }
        true
    }
}

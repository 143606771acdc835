//! What a Resv does to a connection's hold: it confirms the one of a delay bound, or asks for a standard one.

use std::time::Duration;

use rsvpx_admission::slack_per_hop;
use rsvpx_wire::{Adspec, Class, ErrorCode, ErrorSpec, Object, Objects, Style, TokenBucket, Traffic};

use crate::link::LinkId;
use crate::process::machine::StateMachine;
use crate::process::role::Role;
use crate::services::terms::{Terms, has_rspec, spent};
use crate::tables::connection::Phase;
use crate::tables::flows::Booking;
use crate::tables::holds::Hold;
use crate::tables::state::EntryId;
use crate::tables::stored::ResvObjects;

#[derive(Clone, Copy)]
pub(in crate::process) enum Guarantee {
    /// The Path's hold, with this much slack.
    Confirmed(Duration),
    /// The hold of a changed Path, with this much slack.
    Changed(Duration),
    Standard(Hold),
    BestEffort,
}

impl Guarantee {
    /// What must be given back if the reservation fails.
    pub(in crate::process) fn hold(self) -> Option<Hold> {
        if let Self::Standard(hold) = self { Some(hold) } else { None }
    }
}

impl<R: Role> StateMachine<R> {
    /// Routers ask for Controlled-Load for every LSP, with a bucket that says nothing about its traffic.
    pub(in crate::process) fn wants_a_hold(&self, id: EntryId, traffic: Traffic) -> bool {
        let connection = &self.state[id].connection;
        (has_rspec(traffic) || !connection.options.label) && !connection.claim.is_preempted
    }

    /// `None` if nothing is to change.
    #[inline(never)]
    pub(in crate::process) fn prepare_guarantee(
        &mut self,
        id: EntryId,
        bucket: TokenBucket,
        style: Style,
        resv: ResvObjects<'_>,
    ) -> Result<Option<Guarantee>, ErrorCode> {
        let entry = &self.state[id];
        let Some(scheduled) = self.out_link(id).and_then(|link| self.shared.scheduled(link)) else { return Ok(None) };
        if entry.connection.is_bounded() {
            return if scheduled.can_open() {
                self.confirmation(id, bucket, style, resv)
            } else {
                Err(ErrorCode::OUT_OF_STATE)
            };
        }
        if entry.connection.phase == Phase::Established && entry.stored.resv().flowspec == resv.flowspec {
            return Ok(None);
        }
        if !self.wants_a_hold(id, Traffic::Packets(bucket)) {
            return Ok(Some(Guarantee::BestEffort));
        }
        if !(bucket.depth.is_finite() && bucket.depth >= 0.0) {
            return Err(ErrorCode::BAD_FLOWSPEC);
        }
        self.book_standard(id, scheduled.link, bucket).map(|hold| Some(Guarantee::Standard(hold)))
    }

    fn book_standard(&mut self, id: EntryId, link: LinkId, bucket: TokenBucket) -> Result<Hold, ErrorCode> {
        let usual = self.shared.settings.links[link.index()].scheduling.slowest_delay().unwrap_or_default();
        self.book(id, link, &Terms::of_resv(bucket, &self.state[id].stored.path(), usual))
    }

    /// Books a standard hold anew after the Path's ADSPEC has changed. If the bursts that may come now do not fit, the
    /// receiver is told.
    #[cold]
    pub(in crate::process) fn review_standard_hold(&mut self, id: EntryId) {
        let flowspec = Object::first(self.state[id].stored.resv().flowspec).and_then(Traffic::parse);
        if let (Some(Traffic::Packets(bucket)), Some(link), Some(_)) = (flowspec, self.out_link(id), self.holds.get(id))
        {
            match self.book_standard(id, link, bucket) {
                Ok(hold) => self.keep_hold(id, hold),
                Err(error) => self.send_reservation_err(id, error, ErrorSpec::IN_PLACE),
            }
        }
    }

    #[inline]
    fn confirmation(
        &self,
        id: EntryId,
        bucket: TokenBucket,
        style: Style,
        resv: ResvObjects<'_>,
    ) -> Result<Option<Guarantee>, ErrorCode> {
        let Some(proposed) = self.holds.proposed.get(&id) else {
            return self
                .holds
                .get(id)
                .map(|hold| self.slack_for(id, hold, style, resv).map(Guarantee::Confirmed))
                .transpose();
        };
        // The egress lowers M to the path's MTU.
        let asked = Object::first(self.state[id].stored.tspec()).and_then(Traffic::parse);
        let is_answer = matches!(asked, Some(Traffic::Packets(asked)) if TokenBucket { max_packet_size: bucket.max_packet_size, ..asked } == bucket);
        is_answer.then(|| self.slack_for(id, proposed, style, resv).map(Guarantee::Changed)).transpose()
    }

    /// Gives a connection that is established by now what [`Self::prepare_guarantee`] has prepared.
    #[inline(never)]
    pub(in crate::process) fn give_guarantee(&mut self, id: EntryId, guarantee: Guarantee) {
        match guarantee {
            Guarantee::Confirmed(slack) => {
                self.take_slack(id, slack);
                self.open_hold(id);
            }
            Guarantee::Changed(slack) => {
                self.keep_proposed_hold(id);
                self.give_guarantee(id, Guarantee::Confirmed(slack));
            }
            Guarantee::Standard(hold) => self.keep_hold(id, hold),
            Guarantee::BestEffort => self.drop_hold(id),
        }
    }

    /// Ends a connection whose bound cannot be kept. The timer does the removal, because the Resv in hand may go on to
    /// speak of the connection's session.
    #[cold]
    pub(in crate::process) fn withdraw_bound(&mut self, id: EntryId) {
        self.abandon_path(id, ErrorCode::DELAY_UNAVAILABLE);
        self.state[id].connection.path.expires_at = self.now;
        self.arm_timer(id);
    }

    /// The slack that a Resv's ADSPEC leaves a channel at this hop. A deadline cannot be brought forward without a
    /// new test, so less than it has had is an error.
    fn slack_for(&self, id: EntryId, hold: &Hold, style: Style, resv: ResvObjects<'_>) -> Result<Duration, ErrorCode> {
        if !matches!(hold.contract.booking, Booking::Channel { .. }) {
            return Ok(Duration::ZERO);
        }
        let terms = Terms::of_path(&self.state[id].stored.path(), self.shared.settings.enterprise)?;
        // One ADSPEC cannot speak for several senders.
        let is_adspec = |object: &Object<'_>| object.class() == Some(Class::Adspec) && style == Style::FixedFilter;
        let adspec = Objects::new(resv.passed_on).find(is_adspec).and_then(Adspec::parse);
        let share = adspec.and_then(|adspec| {
            Some(slack_per_hop(terms.bound?, spent(adspec.error_terms()?, &terms.bucket), adspec.hops()?))
        });
        // The share is in whole microseconds, and no more than the hops downstream have allowed for.
        let most = hold.advertised.since_reshaping.saturating_sub(hold.advertised.total);
        let share = Duration::from_micros(share.unwrap_or_default().as_micros().min(most.into()) as u64);
        if share < hold.slack() { Err(ErrorCode::DELAY_UNAVAILABLE) } else { Ok(share) }
    }

    fn take_slack(&mut self, id: EntryId, slack: Duration) {
        let processing = self.shared.settings.processing_delay;
        if let Some((link, hold)) = self.out_link(id).zip(self.holds.get_mut(id))
            && let Some(tables) = self.role.deadline_tables()
        {
            let wanted = Duration::from_micros(hold.advertised.total.into()) + slack - processing;
            hold.contract.promise = processing + tables.relax(link, hold.slot, wanted).unwrap_or(wanted);
        }
    }
}

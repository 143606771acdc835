//! What the assembler sends by itself as time passes.

use super::assembler::Assembler;
use crate::services::duties::{Duty, earliest_deadline, run_duties};
use crate::time::Time;

const DUTIES: [Duty<Assembler>; 6] = [
    Duty { deadline: |it| it.acks_due, run: |it| it.when(it.acks_due, Assembler::send_all_acks) },
    Duty { deadline: |it| it.summaries_due, run: |it| it.when(it.summaries_due, Assembler::send_summaries) },
    Duty { deadline: |it| it.throttles_due, run: |it| it.when(it.throttles_due, Assembler::release_throttled) },
    Duty {
        deadline: |it| it.retransmissions.next_deadline(),
        run: |it| it.when(Time::default(), Assembler::retransmit),
    },
    // A Bundle holds only what one turn has produced, so it never waits for a later turn.
    Duty { deadline: |_| Time::NEVER, run: |it| it.when(Time::default(), Assembler::close_bundles) },
    Duty { deadline: |it| it.parked_due, run: |it| it.when(it.parked_due, Assembler::review_parked) },
];

impl Assembler {
    /// Sends what is due, and what this turn has bundled.
    #[inline]
    pub(crate) fn finish_turn(&mut self) {
        run_duties(&DUTIES, self);
    }

    pub(crate) fn next_deadline(&self) -> Time {
        earliest_deadline(&DUTIES, self)
    }

    #[inline(always)]
    fn when(&mut self, due: Time, work: fn(&mut Self)) -> bool {
        let is_due = self.now >= due;
        if is_due {
            work(self);
        }
        is_due
    }
}

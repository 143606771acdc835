//! The schedulers that one worker runs.

use rsvpx_ports::Receipt;

use super::scheduler::Scheduler;
use crate::link::LinkId;
use crate::services::shared::Shared;
use crate::time::Time;

pub(crate) struct Schedulers {
    all: Vec<Scheduler>,
    /// For each link, a position in `all` or beyond it.
    positions: [u8; LinkId::COUNT],
}

impl Schedulers {
    pub(crate) fn new(shared: &Shared, thread: usize) -> Self {
        let own = shared.scheduled_links().filter(|link| link.worker == thread);
        let all: Vec<_> = own.cloned().map(Scheduler::new).collect();
        let mut positions = [u8::MAX; _];
        (0..).zip(&all).for_each(|(position, scheduler)| positions[scheduler.link.link.index()] = position);
        Self { all, positions }
    }

    #[inline(always)]
    pub(crate) fn of(&mut self, link: LinkId) -> Option<&mut Scheduler> {
        self.all.get_mut(usize::from(self.positions[link.index()]))
    }

    #[inline]
    pub(crate) fn begin(&mut self, now: Time) {
        self.all.iter_mut().for_each(|scheduler| scheduler.now = now);
    }

    #[inline]
    pub(crate) fn serve(&mut self, mut send: impl FnMut(LinkId, &[u8], Receipt) -> bool) {
        for scheduler in &mut self.all {
            let link = scheduler.link.link;
            scheduler.serve(|frame, receipt| send(link, frame, receipt));
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.all.iter().map(Scheduler::next_deadline).min().unwrap_or(Time::NEVER)
    }
}

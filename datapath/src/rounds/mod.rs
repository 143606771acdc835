//! Work on connections that no message names, and that may be in any thread's table.
//!
//! The control thread starts a round, which visits each worker in turn and the control thread last. So it misses no
//! session that moves there meanwhile. At most one round of each kind is under way.

mod neighbors;
mod preemption;
mod summaries;

use std::cell::Cell;

pub(crate) use self::neighbors::{Fate, Fates};
pub(crate) use self::preemption::Preemption;
use self::preemption::{Eviction, Survey};
pub(crate) use self::summaries::Summaries;
use self::summaries::{Renewal, Search};
use crate::engine::Engine;
use crate::mail::Letter;
use crate::tables::state::EntryId;
use crate::time::Time;

const STEPS_PER_TURN: usize = 64;

/// The first three look at every connection, and the others at those that they list.
enum Task {
    Neighbors(Fates),
    Survey(Survey),
    Search(Search),
    Eviction(Eviction),
    Renewal(Renewal),
}

pub(crate) struct Round {
    task: Task,
    /// The engine whose turn it is, and how far that has come.
    engine: usize,
    step: usize,
}

/// A connection's entry, as a round has found it. It may be another's by now.
#[derive(Clone, Copy, Debug)]
struct Address {
    engine: usize,
    id: EntryId,
}

impl Engine {
    /// For the control thread.
    pub(crate) fn start_rounds(&mut self) {
        let tasks = [
            self.hellos.take_fates().map(Task::Neighbors),
            self.next_survey().map(Task::Survey),
            self.summaries.next_renewal().map(Task::Renewal),
            self.summaries.next_search(self.now).map(Task::Search),
        ];
        tasks.into_iter().flatten().for_each(|task| self.start_round(task));
    }

    fn start_round(&mut self, task: Task) {
        let engine = if self.shared.settings.fast_path { 0 } else { self.number };
        self.rounds.push_back(Box::new(Round { task, engine, step: 0 }));
    }

    /// `retry` is when to look again at a reader that lags.
    pub(crate) fn rounds_deadline(&self, retry: Time) -> Time {
        let own = |round: &Round| {
            if round.engine == self.number || self.mail.has_room(round.engine) { self.now } else { retry }
        };
        let under_way = self.rounds.iter().map(|round| own(round)).min().unwrap_or(Time::NEVER);
        under_way.min(self.summaries.next_deadline()).min(self.preemption.next_deadline())
    }

    /// Gives one round a few steps. Returns whether it got on.
    #[cold]
    pub(crate) fn run_round(&mut self) -> bool {
        let Some(mut round) = self.rounds.pop_front() else { return false };
        let is_here = round.engine == self.number;
        if is_here && (0..STEPS_PER_TURN).any(|_| !self.step(&mut round)) {
            if self.is_software {
                self.conclude(round.task);
                return true;
            }
            (round.engine, round.step) = (self.number + 1, 0);
        }
        if round.engine != self.number && self.mail.has_room(round.engine) {
            return self.post(round.engine, Letter::Round(Cell::new(Some(round))), &[]).is_some();
        }
        self.rounds.push_back(round);
        is_here
    }

    /// Returns false if nothing was left to do here.
    fn step(&mut self, round: &mut Round) -> bool {
        round.step += 1;
        match (&mut round.task, self.state.at(round.step - 1)) {
            (Task::Eviction(eviction), _) => return self.evict_next(eviction),
            (Task::Renewal(renewal), _) => return self.renew_next(renewal),
            (_, None) => return false,
            (_, Some(id)) if !self.state[id].connection.is_live() => {}
            (Task::Neighbors(fates), Some(id)) => self.share_fate(id, fates),
            (Task::Survey(survey), Some(id)) => self.consider_as_victim(id, survey),
            (Task::Search(search), Some(id)) => self.compare_identifiers(id, search),
        }
        true
    }

    fn conclude(&mut self, task: Task) {
        match task {
            Task::Neighbors(_) => self.hellos.has_round = false,
            Task::Survey(survey) => {
                let eviction = self.choose_victims(survey);
                self.start_round(Task::Eviction(eviction));
            }
            Task::Eviction(eviction) => self.admit_preemptors(eviction),
            Task::Search(search) => self.conclude_search(search),
            Task::Renewal(renewal) => self.summaries.conclude_renewal(renewal),
        }
    }
}

//! The duty table: all the work that a thread does without being given a frame, with the deadline of each piece.
//!
//! Each row has both a deadline and the work for it, so no work can be added and its deadline forgotten.

use crate::time::Time;

/// One row of the table of a `T`.
pub struct Duty<T> {
    /// When `run` next has something to do. The time may have passed.
    pub deadline: fn(&T) -> Time,
    /// Does a bounded share of what is due, and returns whether there was any. It is called in every turn.
    pub run: fn(&mut T) -> bool,
}

/// Runs the duties in their order. Returns whether any had work.
#[inline(always)]
pub fn run_duties<T>(duties: &[Duty<T>], owner: &mut T) -> bool {
    duties.iter().fold(false, |has_worked, duty| (duty.run)(owner) | has_worked)
}

#[inline]
pub fn earliest_deadline<T>(duties: &[Duty<T>], owner: &T) -> Time {
    duties.iter().map(|duty| (duty.deadline)(owner)).min().unwrap_or(Time::NEVER)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_duty_runs_in_order_and_the_earliest_deadline_counts() {
        let duties: [Duty<Vec<u8>>; 2] = [
            Duty { deadline: |_| Time(9), run: |log| (log.push(1), true).1 },
            Duty { deadline: |_| Time(4), run: |log| (log.push(2), false).1 },
        ];
        let mut log = Vec::new();
        assert!(run_duties(&duties, &mut log) && !run_duties(&duties[1..], &mut log));
        assert_eq!((earliest_deadline(&duties, &log), log), (Time(4), vec![1, 2, 2]));
    }
}

//! The bandwidth of an automatic bypass follows what its LSPs want guaranteed, as far as the network has room.

use std::time::Duration;

use rsvpx_admission::Bandwidth;
use rsvpx_datapath::time::Time;

/// The least time between two changes, each of which is a make-before-break.
const PACE: Duration = Duration::from_secs(1);
/// The search for the most that the network has ends within this share of what was refused.
const PRECISION: u64 = 8;

#[derive(Default)]
pub(super) struct Sizing {
    /// The bandwidth of the change that is under way.
    asked: Option<Bandwidth>,
    /// The least bandwidth that has been refused since the last tidying.
    refused: Option<Bandwidth>,
    may_shrink: bool,
    /// What the LSPs wanted when the search for room came to its end.
    searched_for: Option<Bandwidth>,
    not_before: Time,
}

pub(super) enum Resize {
    Nothing,
    To(Bandwidth),
    NotBefore(Time),
}

impl Sizing {
    /// The network may have more room by now, and the LSPs may want less.
    pub(super) fn start_afresh(&mut self) {
        (self.refused, self.may_shrink, self.searched_for) = (None, true, None);
    }

    /// For a bypass that is up with the `present` bandwidth, of which it has `given` some to its LSPs, and that has no
    /// change under way.
    pub(super) fn next(&mut self, present: Bandwidth, wanted: Bandwidth, given: Bandwidth, now: Time) -> Resize {
        self.refused = self.asked.take().filter(|&asked| asked > present).or(self.refused);
        let [has, wants] = [present, wanted].map(u64::from);
        let target = match self.refused.map(u64::from) {
            _ if self.searched_for == Some(wanted) => None,
            _ if wants <= has => (std::mem::take(&mut self.may_shrink) && wants < has / 2).then_some(wants),
            Some(refused) if refused > wants => Some(wants),
            Some(refused) if refused.saturating_sub(has) > refused / PRECISION => Some(has.midpoint(refused)),
            // The LSPs have had time to take their guarantees by then. What is left is too little for any of the others.
            Some(_) if now < self.not_before => return Resize::NotBefore(self.not_before),
            Some(_) => {
                self.searched_for = Some(wanted);
                Some(given.into())
            }
            None => Some(wants),
        };
        match target.map(Bandwidth::from).filter(|&target| target != present) {
            None => Resize::Nothing,
            Some(_) if now < self.not_before => Resize::NotBefore(self.not_before),
            Some(target) => {
                (self.asked, self.not_before) = (Some(target), now + PACE);
                Resize::To(target)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The bandwidth at which a bypass settles in a network that has `room`. Each LSP wants 10,000.
    fn settled(sizing: &mut Sizing, mut present: u64, wanted: u64, room: u64) -> u64 {
        let mut now = sizing.not_before;
        for _ in 0..100 {
            match sizing.next(present.into(), wanted.into(), (present / 10_000 * 10_000).min(wanted).into(), now) {
                Resize::Nothing => return present,
                Resize::To(target) if u64::from(target) <= room => present = target.into(),
                Resize::To(_) => {}
                Resize::NotBefore(then) => now = then,
            }
        }
        panic!("the search does not end");
    }

    #[test]
    fn a_bypass_takes_what_is_wanted_or_as_much_as_some_of_its_lsps_can_use() {
        assert_eq!(settled(&mut Sizing::default(), 0, 30_000, 100_000), 30_000);
        assert_eq!(settled(&mut Sizing::default(), 0, 30_000, 25_000), 20_000);
        assert_eq!(settled(&mut Sizing::default(), 0, 10_000, 9_000), 0);
        assert_eq!(settled(&mut Sizing::default(), 0, 30_000, 0), 0);
    }

    #[test]
    fn a_bypass_shrinks_only_at_a_tidying_and_only_by_more_than_half() {
        let mut sizing = Sizing::default();
        assert_eq!(settled(&mut sizing, 30_000, 1000, 100_000), 30_000);
        sizing.start_afresh();
        assert_eq!(settled(&mut sizing, 30_000, 20_000, 100_000), 30_000);
        sizing.start_afresh();
        assert_eq!(settled(&mut sizing, 30_000, 1000, 100_000), 1000);
    }
}

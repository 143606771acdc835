//! What each class type has reserved on one link, and whether the link's constraints leave room for more.
//!
//! A constraint of the Russian Dolls covers several counters, so no single atomic update can test it. A thread adds its
//! request first, and then reads the sums. Of two threads that race, at least one sees the other's request, so together
//! they never pass a limit.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::{Bandwidth, BandwidthConstraints, BandwidthModel, ClassType, Constraint};

const NO_LIMIT: u64 = u64::MAX;
/// Two threads that race for the last room may both step back. Each then tries again, up to this often.
const TRIES: usize = 4;

/// Bandwidth of one class type.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Share {
    pub class_type: ClassType,
    pub bandwidth: Bandwidth,
}

impl Share {
    /// How much of this share counts against a constraint.
    pub fn under(self, constraint: &Constraint) -> Bandwidth {
        if constraint.class_types.contains(&self.class_type) { self.bandwidth } else { Bandwidth::ZERO }
    }
}

/// Shared by all threads. The counters do not depend on the constraints, which may therefore change at any time.
#[derive(Debug)]
#[repr(align(128))]
pub struct ClassAccounts {
    reserved: [AtomicU64; ClassType::COUNT],
    limits: [AtomicU64; ClassType::COUNT],
    is_russian_dolls: AtomicBool,
}

impl ClassAccounts {
    pub fn new(constraints: BandwidthConstraints) -> Self {
        let accounts = Self { reserved: Default::default(), limits: Default::default(), is_russian_dolls: true.into() };
        accounts.constrain(constraints);
        accounts
    }

    /// What is reserved stays so, even beyond a new limit.
    pub fn constrain(&self, BandwidthConstraints { model, limits }: BandwidthConstraints) {
        self.is_russian_dolls.store(model == BandwidthModel::RussianDolls, Relaxed);
        self.limits.iter().zip(limits).for_each(|(own, limit)| own.store(limit.map_or(NO_LIMIT, u64::from), Relaxed));
    }

    pub fn constraints(&self) -> BandwidthConstraints {
        let model = match self.is_russian_dolls.load(Relaxed) {
            true => BandwidthModel::RussianDolls,
            false => BandwidthModel::MaximumAllocation,
        };
        let limit = |own: &AtomicU64| Some(own.load(Relaxed)).filter(|&limit| limit != NO_LIMIT).map(Bandwidth::from);
        BandwidthConstraints { model, limits: self.limits.each_ref().map(limit) }
    }

    /// What the class types of a constraint have reserved together.
    pub fn reserved_under(&self, constraint: &Constraint) -> Bandwidth {
        self.sum(constraint).into()
    }

    fn sum(&self, Constraint { class_types, .. }: &Constraint) -> u64 {
        self.reserved[class_types.start().index()..=class_types.end().index()].iter().map(|it| it.load(SeqCst)).sum()
    }

    /// The most that the constraints let a class type add.
    pub fn room(&self, class_type: ClassType) -> Bandwidth {
        self.room_after(class_type, Bandwidth::ZERO)
    }

    /// The same, if `freed` were released under each constraint.
    pub fn room_after(&self, class_type: ClassType, freed: Bandwidth) -> Bandwidth {
        let room = |it: Constraint| it.limit.saturating_sub(self.reserved_under(&it).saturating_sub(freed));
        self.constraints().of(class_type).map(room).min().unwrap_or(Bandwidth::UNLIMITED)
    }

    /// Holds `new` in place of `old`, if the constraints allow that and then `link_agrees`. Otherwise nothing changes.
    pub fn exchange(&self, old: Share, new: Share, link_agrees: impl FnOnce() -> bool) -> bool {
        let kept = if old.class_type == new.class_type { old.bandwidth.min(new.bandwidth) } else { Bandwidth::ZERO };
        let [freed, added] = [old, new].map(|it| Share { bandwidth: it.bandwidth.saturating_sub(kept), ..it });
        if !self.add_within_limits(added, freed) {
            return false;
        }
        let is_agreed = link_agrees();
        self.remove(if is_agreed { freed } else { added });
        is_agreed
    }

    /// A change that adds nothing to a constraint passes it, even if the constraint is exceeded.
    fn add_within_limits(&self, added: Share, freed: Share) -> bool {
        let constraints = self.constraints();
        let fits = |uncounted: Bandwidth| {
            constraints.of(added.class_type).all(|constraint| {
                let freed = freed.under(&constraint);
                added.bandwidth <= freed
                    || self.sum(&constraint) + u64::from(uncounted) <= u64::from(constraint.limit) + u64::from(freed)
            })
        };
        for _ in 0..TRIES {
            if !fits(added.bandwidth) {
                break;
            }
            self.add(added);
            if fits(Bandwidth::ZERO) {
                return true;
            }
            self.remove(added);
        }
        false
    }

    /// Counts a share whatever the limits.
    pub fn add(&self, share: Share) {
        self.reserved[share.class_type.index()].fetch_add(share.bandwidth.into(), SeqCst);
    }

    pub fn remove(&self, share: Share) {
        self.reserved[share.class_type.index()].fetch_sub(share.bandwidth.into(), SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn racing_threads_of_two_class_types_never_pass_their_common_limit() {
        let mut constraints = BandwidthConstraints::default();
        constraints.limits[1] = Some(10.into());
        let (accounts, holders) = (ClassAccounts::new(constraints), AtomicU64::new(0));
        let contend = |class_type: u8| {
            let share = Share { class_type: class_type.try_into().unwrap(), bandwidth: 10.into() };
            let admitted = (0..50_000).filter(|_| accounts.exchange(Share::default(), share, || true)).inspect(|_| {
                assert_eq!(holders.fetch_add(1, SeqCst), 0, "the limit has room for one");
                holders.fetch_sub(1, SeqCst);
                accounts.remove(share);
            });
            admitted.count()
        };
        let admitted = std::thread::scope(|scope| {
            let other = scope.spawn(|| contend(2));
            contend(1) + other.join().unwrap()
        });
        assert!(admitted > 0);
        assert_eq!(accounts.room(1.try_into().unwrap()), 10.into());
    }
}

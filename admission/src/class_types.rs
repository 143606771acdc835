//! The terms of Diffserv-aware traffic engineering (RFC 4124): class types, TE-classes and bandwidth constraints.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::Bandwidth;

/// From 0 to 7. An LSP that names none has class type 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u8")]
pub struct ClassType(u8);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a class type is a whole number from 0 to 7")]
pub struct BadClassType;

impl ClassType {
    pub const COUNT: usize = 8;
    pub const ZERO: Self = Self(0);
    pub const LAST: Self = Self(7);

    pub fn all() -> impl DoubleEndedIterator<Item = Self> {
        (0..=Self::LAST.0).map(Self)
    }

    #[inline(always)]
    pub const fn number(self) -> u8 {
        self.0
    }

    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

impl TryFrom<u8> for ClassType {
    type Error = BadClassType;

    fn try_from(number: u8) -> Result<Self, BadClassType> {
        if number <= Self::LAST.0 { Ok(Self(number)) } else { Err(BadClassType) }
    }
}

impl fmt::Display for ClassType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// The pairs of a class type and a priority that LSPs may use (RFC 4124, 4.2.1). An empty mapping allows every pair.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TeClasses {
    /// For each class type, one bit for each priority.
    priorities: [u8; ClassType::COUNT],
}

impl TeClasses {
    pub const MAX: usize = 8;

    pub fn supports(self, class_type: ClassType) -> bool {
        self == Self::default() || self.priorities[class_type.index()] != 0
    }

    pub fn allows(self, class_type: ClassType, priority: u8) -> bool {
        self == Self::default() || self.priorities[class_type.index()] & priority_bit(priority) != 0
    }
}

fn priority_bit(priority: u8) -> u8 {
    1u8.checked_shl(priority.into()).unwrap_or(0)
}

impl FromIterator<(ClassType, u8)> for TeClasses {
    fn from_iter<I: IntoIterator<Item = (ClassType, u8)>>(pairs: I) -> Self {
        let mut classes = Self::default();
        for (class_type, priority) in pairs {
            classes.priorities[class_type.index()] |= priority_bit(priority);
        }
        classes
    }
}

/// Which class types each bandwidth constraint limits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BandwidthModel {
    /// RFC 4127: constraint n limits the class types from n to 7 together.
    #[default]
    RussianDolls,
    /// RFC 4125: constraint n limits class type n alone.
    MaximumAllocation,
}

/// A link's limits for its class types. The link's own bandwidth limits all class types together besides.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BandwidthConstraints {
    pub model: BandwidthModel,
    /// BC0 to BC7. BC0 of the Russian Dolls is the link's own bandwidth, and is ignored here.
    pub limits: [Option<Bandwidth>; ClassType::COUNT],
}

/// The most that some class types may reserve together.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Constraint {
    pub class_types: RangeInclusive<ClassType>,
    pub limit: Bandwidth,
}

impl BandwidthConstraints {
    /// From BC0 to BC7, without those that have no limit.
    pub fn iter(self) -> impl DoubleEndedIterator<Item = Constraint> {
        ClassType::all().filter_map(move |first| {
            let last = match self.model {
                BandwidthModel::RussianDolls if first == ClassType::ZERO => return None,
                BandwidthModel::RussianDolls => ClassType::LAST,
                BandwidthModel::MaximumAllocation => first,
            };
            Some(Constraint { class_types: first..=last, limit: self.limits[first.index()]? })
        })
    }

    /// The constraints that a class type must meet. Each covers the class types of those before it.
    pub fn of(self, class_type: ClassType) -> impl Iterator<Item = Constraint> {
        self.iter().rev().filter(move |constraint| constraint.class_types.contains(&class_type))
    }

    pub fn is_empty(self) -> bool {
        self.iter().next().is_none()
    }
}

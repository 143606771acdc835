//! How far a search for a route may ignore its obstacles.

/// The maintenance that a search passes through.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(super) enum Passed {
    #[default]
    Nothing,
    /// What the head end has registered, but no open request of this tunnel names.
    Registered,
    All,
}

/// The default avoids every obstacle.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(super) struct Leniency {
    pub(super) maintenance: Passed,
    /// Whether the search passes a link that has preempted or failed. That link may have room again, or be back.
    pub(super) passes_lost_links: bool,
}

impl Leniency {
    /// The strictest comes first.
    pub(super) fn all() -> impl Iterator<Item = Self> {
        let both = |maintenance| [false, true].map(|passes_lost_links| Self { maintenance, passes_lost_links });
        [Passed::Nothing, Passed::Registered, Passed::All].into_iter().flat_map(both)
    }
}

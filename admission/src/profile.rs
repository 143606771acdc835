//! A load over time, kept as its jumps in a B-tree. Each subtree knows its least and greatest running sum, so a
//! change or a search takes logarithmic time.

use std::ops::Range;

const FAN_OUT: usize = 24;

/// Of some jumps in a row. `low` and `high` are of the load after each, counted from before the first.
#[derive(Clone, Copy, Debug)]
struct Summary {
    first: u64,
    last: u64,
    sum: i64,
    low: i64,
    high: i64,
}

/// No node but the root is empty. Small ones are not merged.
#[derive(Debug)]
enum Node {
    Leaf(Vec<(u64, i64)>),
    Branch(Vec<(Summary, Node)>),
}

impl Node {
    fn len(&self) -> usize {
        match self {
            Self::Leaf(jumps) => jumps.len(),
            Self::Branch(children) => children.len(),
        }
    }

    #[inline(always)]
    fn parts(&self) -> impl DoubleEndedIterator<Item = (Summary, Option<&Self>)> {
        (0..self.len()).map(move |index| match self {
            Self::Leaf(jumps) => {
                let (time, jump) = jumps[index];
                (Summary { first: time, last: time, sum: jump, low: jump, high: jump }, None)
            }
            Self::Branch(children) => (children[index].0, Some(&children[index].1)),
        })
    }

    fn summary(&self) -> Option<Summary> {
        self.parts().map(|(part, _)| part).reduce(|all, next| Summary {
            first: all.first,
            last: next.last,
            sum: all.sum + next.sum,
            low: all.low.min(all.sum + next.low),
            high: all.high.max(all.sum + next.high),
        })
    }

    fn summarized(self) -> Option<(Summary, Self)> {
        Some((self.summary()?, self))
    }

    /// Returns the later half, if the node has had to split.
    fn add(&mut self, time: u64, jump: i64) -> Option<Self> {
        match self {
            Self::Leaf(jumps) => {
                match jumps.binary_search_by_key(&time, |&(at, _)| at) {
                    Ok(at) if jumps[at].1 == -jump => _ = jumps.remove(at),
                    Ok(at) => jumps[at].1 += jump,
                    Err(at) => jumps.insert(at, (time, jump)),
                }
                (jumps.len() > FAN_OUT).then(|| Self::Leaf(jumps.split_off(FAN_OUT / 2)))
            }
            Self::Branch(children) => {
                let at = children.partition_point(|(summary, _)| summary.first <= time).saturating_sub(1);
                let later = children[at].1.add(time, jump).and_then(Self::summarized);
                match children[at].1.summary() {
                    Some(summary) => children[at].0 = summary,
                    None => _ = children.remove(at),
                }
                later.into_iter().for_each(|later| children.insert(at + 1, later));
                (children.len() > FAN_OUT).then(|| Self::Branch(children.split_off(FAN_OUT / 2)))
            }
        }
    }

    /// The load at the start of `times`, and the greatest after any later jump in them. `load` is that before the node.
    fn measure(&self, mut load: i64, times: &Range<u64>, found: &mut [i64; 2]) {
        for (part, child) in self.parts().take_while(|(part, _)| part.first < times.end) {
            match child {
                _ if part.last <= times.start => found[0] = load + part.sum,
                Some(child) if part.first <= times.start || part.last >= times.end => child.measure(load, times, found),
                _ => found[1] = found[1].max(load + part.high),
            }
            load += part.sum;
        }
    }

    fn first_at_most(&self, mut load: i64, from: u64, limit: i64) -> Option<u64> {
        self.parts().find_map(|(part, child)| {
            let before = load;
            load += part.sum;
            let may_be_here = part.last >= from && before + part.low <= limit;
            may_be_here
                .then(|| child.map_or(Some(part.first), |child| child.first_at_most(before, from, limit)))
                .flatten()
        })
    }

    /// The last jump before `end` that leads above `limit`, if that lasts into `times`. `load` is that after the node.
    fn last_above(&self, mut load: i64, times: &Range<u64>, limit: i64) -> Result<u64, Exhausted> {
        for (part, child) in self.parts().rev() {
            load -= part.sum;
            if part.first < times.end && load + part.high > limit {
                match child.map_or(Ok(part.first), |child| child.last_above(load + part.sum, times, limit)) {
                    Err(Exhausted::Node) => {}
                    outcome => return outcome,
                }
            }
            if part.first <= times.start {
                return Err(Exhausted::Times);
            }
        }
        Err(Exhausted::Node)
    }
}

enum Exhausted {
    Node,
    Times,
}

/// Times are in nanoseconds. The load starts and ends at zero.
#[derive(Debug)]
pub(crate) struct Profile(Node);

impl Default for Profile {
    fn default() -> Self {
        Self(Node::Leaf(Vec::new()))
    }
}

impl Profile {
    pub(crate) fn add(&mut self, times: Range<u64>, load: i64) {
        for (time, jump) in [(times.start, load), (times.end, -load)] {
            if let Some(later) = self.0.add(time, jump) {
                let halves = [std::mem::take(self).0, later];
                self.0 = Node::Branch(halves.into_iter().filter_map(Node::summarized).collect());
            }
            while let Node::Branch(children) = &mut self.0
                && children.len() <= 1
            {
                self.0 = children.pop().map_or(Self::default().0, |(_, only)| only);
            }
        }
    }

    pub(crate) fn peak(&self) -> i64 {
        self.0.summary().map_or(0, |all| all.high)
    }

    /// For `times` that are not empty.
    pub(crate) fn most(&self, times: Range<u64>) -> i64 {
        let mut found = [0; 2];
        self.0.measure(0, &times, &mut found);
        found[0].max(found[1])
    }

    /// When the last excess over `limit` that touches `times` is over.
    pub(crate) fn end_of_excess(&self, times: Range<u64>, limit: i64) -> Option<u64> {
        self.0.first_at_most(0, self.0.last_above(0, &times, limit).ok()?, limit)
    }

    /// The first jump from `from` on.
    pub(crate) fn next_jump(&self, from: u64) -> Option<u64> {
        self.0.first_at_most(0, from, i64::MAX)
    }
}

//! Keeping a kernel map equal to a list, by writing only what differs.

use std::collections::BTreeMap;

use aya::maps::MapError;

use crate::XdpError;

pub(crate) trait KernelMap {
    type Key: Copy + Ord;
    type Value: Copy + PartialEq;
    /// What the entries are called.
    const NAME: &str;
    const LIMIT: usize;
    /// Entries are added before others are removed, so the kernel must have room for two lists.
    const ROOM: u32 = 2 * Self::LIMIT as u32;

    fn read(&self) -> Result<BTreeMap<Self::Key, Self::Value>, MapError>;
    fn put(&mut self, key: Self::Key, value: Self::Value) -> Result<(), MapError>;
    fn delete(&mut self, key: Self::Key) -> Result<(), MapError>;
}

pub(crate) struct Mirror<M: KernelMap> {
    map: M,
    written: BTreeMap<M::Key, M::Value>,
}

impl<M: KernelMap> Mirror<M> {
    /// Starts from what the map holds, which may be an earlier process's list.
    pub(crate) fn of(map: M) -> Result<Self, XdpError> {
        Ok(Self { written: map.read().map_err(XdpError::using_map)?, map })
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (M::Key, M::Value)> {
        self.written.iter().map(|(&key, &value)| (key, value))
    }

    /// An entry is never in the map without the wanted ones of greater keys: it is added after them, and stale ones
    /// are removed from the least upwards.
    pub(crate) fn set(&mut self, entries: impl Iterator<Item = (M::Key, M::Value)>) -> Result<(), XdpError> {
        let wanted: BTreeMap<_, _> = entries.collect();
        if wanted.len() > M::LIMIT {
            return Err(XdpError::TooMany { what: M::NAME, limit: M::LIMIT });
        }
        for (&key, &value) in wanted.iter().rev() {
            if self.written.get(&key) != Some(&value) {
                self.map.put(key, value).map_err(XdpError::using_map)?;
                self.written.insert(key, value);
            }
        }
        let stale: Vec<_> = self.written.keys().filter(|key| !wanted.contains_key(key)).copied().collect();
        for key in stale {
            self.map.delete(key).map_err(XdpError::using_map)?;
            self.written.remove(&key);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The writes, in order. `None` is a removal.
    type Log = Vec<(u8, Option<char>)>;

    impl KernelMap for Log {
        type Key = u8;
        type Value = char;
        const NAME: &str = "letters";
        const LIMIT: usize = 4;

        fn read(&self) -> Result<BTreeMap<u8, char>, MapError> {
            Ok(self.iter().filter_map(|&(key, value)| Some((key, value?))).collect())
        }

        fn put(&mut self, key: u8, value: char) -> Result<(), MapError> {
            self.push((key, Some(value)));
            Ok(())
        }

        fn delete(&mut self, key: u8) -> Result<(), MapError> {
            self.push((key, None));
            Ok(())
        }
    }

    #[test]
    fn writes_only_differences_and_removes_last() {
        let mut mirror = Mirror::of(vec![(1, Some('a')), (2, Some('b'))]).unwrap();
        mirror.set([(1, 'a'), (2, 'b'), (3, 'c'), (4, 'd')].into_iter()).unwrap();
        assert_eq!(mirror.map[2..], [(4, Some('d')), (3, Some('c'))]);
        mirror.map.clear();
        mirror.set([(2, 'b'), (3, 'x'), (5, 'e')].into_iter()).unwrap();
        assert_eq!(mirror.map, [(5, Some('e')), (3, Some('x')), (1, None), (4, None)]);
    }

    #[test]
    fn a_list_over_the_limit_changes_nothing() {
        let mut mirror = Mirror::of(Log::new()).unwrap();
        let error = mirror.set((0..).zip('a'..='e')).unwrap_err();
        assert_eq!(error.to_string(), "the XDP program has room for only 4 letters");
        assert_eq!(mirror.map, []);
    }
}

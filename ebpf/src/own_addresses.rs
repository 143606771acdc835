//! The switch's own addresses, by which the program knows a self-ping, as in exceptions.h.

use std::collections::BTreeMap;

use aya::maps::{HashMap, MapData, MapError};

use crate::mirror::KernelMap;

pub(crate) type OwnAddressMap = HashMap<MapData, [u8; 4], u8>;

impl KernelMap for OwnAddressMap {
    type Key = [u8; 4];
    type Value = ();
    const NAME: &str = "own addresses";
    const LIMIT: usize = 4096;

    fn read(&self) -> Result<BTreeMap<[u8; 4], ()>, MapError> {
        self.keys().map(|address| Ok((address?, ()))).collect()
    }

    fn put(&mut self, address: [u8; 4], (): ()) -> Result<(), MapError> {
        self.insert(address, 0, 0)
    }

    fn delete(&mut self, address: [u8; 4]) -> Result<(), MapError> {
        self.remove(&address)
    }
}

//! A compiled file whose maps are in the kernel, and loading its programs.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use aya::maps::{Array, Map};
use aya::programs::{ProgramError, RawTracePoint, Xdp};
use aya::{Ebpf, EbpfLoader};

use crate::XdpError;

/// Where a program runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hook {
    Driver,
    /// After Linux has built its own packet buffer: slower, but every interface has it.
    Generic,
}

pub(crate) struct ElfObject {
    file: Ebpf,
    entry_point: &'static str,
}

impl ElfObject {
    /// Makes the file's maps, and loads no program yet.
    pub(crate) fn open(loader: &mut EbpfLoader<'_>, file: &[u8], entry_point: &'static str) -> Result<Self, XdpError> {
        Ok(Self { file: loader.load(file).map_err(XdpError::loading)?, entry_point })
    }

    /// Returns a descriptor of the loaded XDP program.
    pub(crate) fn load_entry_point(&mut self) -> Result<OwnedFd, XdpError> {
        let program = self.entry_point();
        program.load().map_err(XdpError::loading)?;
        program.fd().map_err(XdpError::loading)?.as_fd().try_clone_to_owned().map_err(XdpError::loading)
    }

    /// The maps that the C declares, unless they have been taken. The loader's own map of constants is not among them.
    pub(crate) fn maps(&self) -> impl Iterator<Item = (&str, BorrowedFd<'_>)> {
        self.file.maps().filter(|(name, _)| !name.starts_with(".rodata")).map(|(name, map)| match map {
            Map::Array(map) | Map::HashMap(map) | Map::LpmTrie(map) | Map::PerCpuArray(map) | Map::XskMap(map) => {
                (name, map.fd().as_fd())
            }
            _ => unreachable!("the C declares no map of another type"),
        })
    }

    pub(crate) fn take_map<M: TryFrom<Map>>(&mut self, name: &str) -> M {
        let map = self.file.take_map(name).and_then(|map| map.try_into().ok());
        map.expect("the C defines this map, with keys and values of these sizes")
    }

    /// Writes the one entry of an array.
    pub(crate) fn set_number(&mut self, name: &str, number: u32) -> Result<(), XdpError> {
        let array = self.file.map_mut(name).and_then(|map| Array::try_from(map).ok());
        array.expect("the C defines this array of numbers").set(0, number, 0).map_err(XdpError::using_map)
    }

    pub(crate) fn entry_point(&mut self) -> &mut Xdp {
        let program = self.file.program_mut(self.entry_point).and_then(|program| program.try_into().ok());
        program.expect("the C defines this XDP program")
    }

    /// Attaches the program that has the tracepoint's name, until the object is dropped.
    pub(crate) fn trace(&mut self, tracepoint: &str) -> Result<(), ProgramError> {
        let program = self.file.program_mut(tracepoint).and_then(|program| program.try_into().ok());
        let program: &mut RawTracePoint = program.expect("the C defines a program for this tracepoint");
        program.load()?;
        program.attach(tracepoint).map(drop)
    }
}

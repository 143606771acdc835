//! A compiled file, with one of its XDP programs loaded into the kernel.

use aya::maps::{Array, Map};
use aya::programs::xdp::XdpLink;
use aya::programs::{ProgramError, RawTracePoint, Xdp, XdpMode};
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
    pub(crate) fn load(loader: &mut EbpfLoader<'_>, file: &[u8], entry_point: &'static str) -> Result<Self, XdpError> {
        let mut object = Self { file: loader.load(file).map_err(XdpError::loading)?, entry_point };
        object.entry_point().load().map_err(XdpError::loading)?;
        Ok(object)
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

    /// Never replaces another program. Dropping the link detaches this one.
    pub(crate) fn attach(&mut self, interface_index: u32, hook: Hook) -> Result<XdpLink, XdpError> {
        let mode = match hook {
            Hook::Driver => XdpMode::Driver,
            Hook::Generic => XdpMode::Skb,
        };
        let program = self.entry_point();
        let link = program.attach_to_if_index(interface_index, mode).and_then(|id| program.take_link(id));
        link.map_err(XdpError::attaching)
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

//! A compiled file with one XDP program, loaded into the kernel.

use aya::maps::Map;
use aya::programs::xdp::XdpLink;
use aya::programs::{Xdp, XdpMode};
use aya::{Ebpf, EbpfLoader};

use crate::XdpError;

/// Where a program runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hook {
    Driver,
    /// After Linux has built its own packet buffer: slower, but every interface has it.
    Generic,
}

pub(crate) struct Object(Ebpf);

impl Object {
    pub(crate) fn load(loader: &mut EbpfLoader<'_>, file: &[u8]) -> Result<Self, XdpError> {
        let mut object = Self(loader.load(file).map_err(XdpError::loading)?);
        object.entry_point().load().map_err(XdpError::loading)?;
        Ok(object)
    }

    pub(crate) fn take_map<M: TryFrom<Map>>(&mut self, name: &str) -> M {
        let map = self.0.take_map(name).and_then(|map| map.try_into().ok());
        map.expect("the C defines this map, with keys and values of these sizes")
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
        let program = self.0.programs_mut().find_map(|(_, program)| program.try_into().ok());
        program.expect("the C defines an XDP program")
    }
}

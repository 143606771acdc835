use std::time::Duration;

use crate::{Class, Message, Object, Writer};

const RESTART_CAP: u8 = 131;
const CAPABILITY: u8 = 134;
/// RFC 5063, 4.2.
const RECOVERY_PATH_DESIRED: u32 = 0x02;
const RECOVERY_PATH_TRANSMIT: u32 = 0x04;
/// RFC 8370, 3.1 and 4.1.
const LONG_REFRESH: u32 = 0x08;
const FLOW_CONTROL: u32 = 0x10;

/// The objects of a Hello message (RFC 3209, section 5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hello {
    pub is_request: bool,
    pub source_instance: u32,
    pub destination_instance: u32,
    pub restart_cap: Option<RestartCap>,
    pub sends_recovery_paths: bool,
    pub wants_recovery_paths: bool,
    pub long_refresh: bool,
    pub flow_control: bool,
}

/// RESTART_CAP (RFC 3473, 9.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RestartCap {
    /// How long the sender needs to restart.
    pub restart_time: Duration,
    /// How long the sender waits for its state after a restart. Zero says that it has kept no forwarding state.
    pub recovery_time: Duration,
}

impl Hello {
    pub fn of(message: &Message<'_>) -> Option<Self> {
        let hello = message.object(Class::Hello).filter(|hello| matches!(hello.c_type(), 1 | 2))?;
        let [source_instance, destination_instance] = hello.words()?;
        let find = |class: u8| message.objects().find(|object| (object.class_number(), object.c_type()) == (class, 1));
        let capabilities = find(CAPABILITY).and_then(Object::words).map_or(0, |[word]| word);
        let restart_cap = find(RESTART_CAP).and_then(Object::words).map(|times: [u32; 2]| {
            let [restart_time, recovery_time] = times.map(|time| Duration::from_millis(time.into()));
            RestartCap { restart_time, recovery_time }
        });
        Some(Self {
            is_request: hello.c_type() == 1,
            source_instance,
            destination_instance,
            restart_cap,
            sends_recovery_paths: capabilities & RECOVERY_PATH_TRANSMIT != 0,
            wants_recovery_paths: capabilities & RECOVERY_PATH_DESIRED != 0,
            long_refresh: capabilities & LONG_REFRESH != 0,
            flow_control: capabilities & FLOW_CONTROL != 0,
        })
    }

    pub fn emit(&self, out: &mut Writer<'_>) {
        out.object(
            Class::Hello,
            if self.is_request { 1 } else { 2 },
            [self.source_instance, self.destination_instance],
        );
        if let Some(RestartCap { restart_time, recovery_time }) = self.restart_cap {
            let milliseconds = |time: Duration| time.as_millis().try_into().unwrap_or(u32::MAX);
            out.words([
                12 << 16 | u32::from(RESTART_CAP) << 8 | 1,
                milliseconds(restart_time),
                milliseconds(recovery_time),
            ]);
        }
        let flags = (u32::from(self.sends_recovery_paths) * RECOVERY_PATH_TRANSMIT)
            | (u32::from(self.wants_recovery_paths) * RECOVERY_PATH_DESIRED)
            | (u32::from(self.long_refresh) * LONG_REFRESH)
            | (u32::from(self.flow_control) * FLOW_CONTROL);
        if flags != 0 {
            out.words([8 << 16 | u32::from(CAPABILITY) << 8 | 1, flags]);
        }
    }
}

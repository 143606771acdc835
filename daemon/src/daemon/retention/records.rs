//! The controller's records for the next run, in a file that has no name and lies in memory.
//!
//! The file is a row of slots, whose sizes are powers of two. A record is written into a free slot, a write of the
//! slot's header then makes it count, and only then is its old slot freed. Linux heeds SIGKILL only between two copies
//! of a write, and a copy ends early only at a page's end, in the file or in the process's memory. A header crosses
//! neither. So the file is true at any moment, and a change takes a few writes however many records there are.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;

use anyhow::{Context, ensure};
use nix::sys::memfd::{MFdFlags, memfd_create};

/// The limit of the file, which has room for 32,768 tunnels of 8 KiB each. Only what is written takes memory.
const MAX_BYTES: u64 = 256 << 20;
const HEADER: usize = 32;
const SMALLEST_SLOT: u64 = 128;

pub(in crate::daemon) struct Records {
    file: File,
    slots: HashMap<String, Slot>,
    /// The offsets of the free slots, by size.
    free: HashMap<u64, Vec<u64>>,
    end: u64,
    last_serial: u64,
}

#[derive(Clone, Copy)]
struct Slot {
    offset: u64,
    size: u64,
}

/// The start of a slot. The key and the text follow it.
#[derive(Clone, Copy, Default)]
struct Header {
    size: u64,
    /// 0 in a free slot. Of two slots with one key, the greater serial counts.
    serial: u64,
    key_length: u64,
    text_length: u64,
}

impl Records {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self::open(memfd_create("rsvpx-records", MFdFlags::MFD_CLOEXEC)?)?.0)
    }

    /// Also returns the keys and texts, in the order in which they were written.
    pub(super) fn open(file: OwnedFd) -> io::Result<(Self, Vec<(String, String)>)> {
        let mut records =
            Self { file: file.into(), slots: HashMap::new(), free: HashMap::new(), end: 0, last_serial: 0 };
        let (length, mut found) = (records.file.metadata()?.len(), Vec::new());
        while records.end < length {
            let header = Header::read(&records.file, records.end)?;
            let slot = Slot { offset: records.end, size: header.size };
            match header.serial {
                0 => records.free.entry(slot.size).or_default().push(slot.offset),
                _ => found.push((header, slot)),
            }
            records.end += slot.size;
        }
        found.sort_by_key(|(header, _)| header.serial);
        records.last_serial = found.last().map_or(0, |(header, _)| header.serial);
        let mut contents = Vec::new();
        for (header, slot) in found.into_iter().rev() {
            let key = records.text_at(slot.offset + HEADER as u64, header.key_length)?;
            if records.slots.contains_key(&key) {
                // The last run has died between a record's new slot and the freeing of this one.
                records.release(slot)?;
                continue;
            }
            let text = records.text_at(slot.offset + HEADER as u64 + header.key_length, header.text_length)?;
            records.slots.insert(key.clone(), slot);
            contents.push((key, text));
        }
        contents.reverse();
        Ok((records, contents))
    }

    pub(super) fn descriptor(&self) -> io::Result<OwnedFd> {
        self.file.try_clone().map(Into::into)
    }

    /// Stores each text under its key, or removes the key for `None`. A record that cannot be stored is removed, so that
    /// the next run finds no outdated one.
    pub(in crate::daemon) fn apply(&mut self, changes: Vec<(String, Option<String>)>) -> anyhow::Result<()> {
        let mut outcome = Ok(());
        for (key, text) in changes {
            let old = self.slots.remove(&key);
            let stored = text.map(|text| self.store(&key, &text)).transpose();
            let released = old.map_or(Ok(()), |old| self.release(old));
            outcome = outcome.and(
                stored
                    .and(released.map_err(Into::into))
                    .with_context(|| format!("the next run will not know of {key:?}")),
            );
        }
        outcome
    }

    fn store(&mut self, key: &str, text: &str) -> anyhow::Result<()> {
        let slot = self.take_slot((HEADER + key.len() + text.len()) as u64)?;
        self.last_serial += 1;
        let (key_length, text_length) = (key.len() as u64, text.len() as u64);
        let header = Header { size: slot.size, serial: self.last_serial, key_length, text_length };
        let body = self.file.write_all_at([key, text].concat().as_bytes(), slot.offset + HEADER as u64);
        let written = body.and_then(|()| header.write(&self.file, slot.offset));
        match written {
            Ok(()) => _ = self.slots.insert(key.into(), slot),
            Err(_) => self.free.entry(slot.size).or_default().push(slot.offset),
        }
        Ok(written?)
    }

    fn take_slot(&mut self, bytes: u64) -> anyhow::Result<Slot> {
        let size = bytes.next_power_of_two().max(SMALLEST_SLOT);
        if let Some(offset) = self.free.get_mut(&size).and_then(Vec::pop) {
            return Ok(Slot { offset, size });
        }
        ensure!(self.end + size <= MAX_BYTES, "the records have reached their limit of {} MiB", MAX_BYTES >> 20);
        // The slot exists before its body does, so that a body is never mistaken for the next header.
        let slot = Slot { offset: self.end, size };
        Header { size, ..Header::default() }.write(&self.file, slot.offset)?;
        self.end += size;
        Ok(slot)
    }

    fn release(&mut self, Slot { offset, size }: Slot) -> io::Result<()> {
        Header { size, ..Header::default() }.write(&self.file, offset)?;
        self.free.entry(size).or_default().push(offset);
        Ok(())
    }

    fn text_at(&self, offset: u64, length: u64) -> io::Result<String> {
        let mut bytes = vec![0; length as usize];
        self.file.read_exact_at(&mut bytes, offset)?;
        String::from_utf8(bytes).map_err(io::Error::other)
    }
}

impl Header {
    fn read(file: &File, offset: u64) -> io::Result<Self> {
        let mut words = [[0; 8]; HEADER / 8];
        file.read_exact_at(words.as_flattened_mut(), offset)?;
        let [size, serial, key_length, text_length] = words.map(u64::from_ne_bytes);
        let is_sound = size.is_power_of_two()
            && (SMALLEST_SLOT..=MAX_BYTES).contains(&size)
            && key_length.saturating_add(text_length) <= size - HEADER as u64;
        let header = is_sound.then_some(Self { size, serial, key_length, text_length });
        header.ok_or_else(|| io::Error::new(ErrorKind::InvalidData, format!("the slot at {offset} is damaged")))
    }

    fn write(self, file: &File, offset: u64) -> io::Result<()> {
        /// The alignment keeps the bytes within one page of memory.
        #[repr(align(32))]
        struct Aligned([[u8; 8]; HEADER / 8]);

        let words = Aligned([self.size, self.serial, self.key_length, self.text_length].map(u64::to_ne_bytes));
        file.write_all_at(words.0.as_flattened(), offset)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    fn reopened(records: &Records) -> (Records, BTreeMap<String, String>) {
        let (records, contents) = Records::open(records.descriptor().unwrap()).unwrap();
        (records, contents.into_iter().collect())
    }

    #[test]
    fn the_next_run_reads_the_last_text_of_each_key_and_slots_are_used_again() {
        let (mut random, mut records, mut model) =
            (fastrand::Rng::with_seed(1), Records::new().unwrap(), BTreeMap::new());
        for step in 0..20_000 {
            let key = format!("tunnel {}", random.u8(..50));
            let text = (random.u8(..4) > 0).then(|| step.to_string().repeat(random.usize(..200)));
            match &text {
                Some(text) => model.insert(key.clone(), text.clone()),
                None => model.remove(&key),
            };
            records.apply(vec![(key, text)]).unwrap();
            if step % 500 == 0 {
                let contents;
                (records, contents) = reopened(&records);
                assert_eq!(contents, model);
            }
        }
        assert!(records.end <= 51 * (128 + 256 + 512 + 1024 + 2048), "{}", records.end);
    }

    #[test]
    fn a_death_between_any_two_writes_leaves_the_old_text_or_the_new() {
        let mut records = Records::new().unwrap();
        records.apply(vec![("key".into(), Some("old".into()))]).unwrap();
        let unfinished = records.take_slot(1000).unwrap();
        records.file.write_all_at(&[0xff; 600], unfinished.offset + HEADER as u64).unwrap();
        let (mut records, contents) = reopened(&records);
        assert_eq!(contents, [("key".into(), "old".into())].into());

        records.store("key", "new").unwrap();
        let (mut records, contents) = reopened(&records);
        assert_eq!(contents, [("key".into(), "new".into())].into());
        records.apply(vec![("key".into(), None)]).unwrap();
        assert_eq!(reopened(&records).1, [].into());
    }

    #[test]
    fn a_record_beyond_the_limit_is_reported_and_leaves_no_outdated_one() {
        let mut records = Records::new().unwrap();
        records.apply(vec![("key".into(), Some("short".into()))]).unwrap();
        let filled = records.end;
        records.end = MAX_BYTES;
        let error = records.apply(vec![("key".into(), Some("long".repeat(100)))]).unwrap_err();
        assert_eq!(
            format!("{error:#}"),
            "the next run will not know of \"key\": the records have reached their limit of 256 MiB"
        );
        let (records, contents) = reopened(&records);
        assert_eq!((contents.len(), records.end), (0, filled));
    }
}

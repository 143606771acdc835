//! Saving for a graceful restart, and recovering from one. The caller stores the records, as keys and texts.

use rsvpx_datapath::counters::Event;
use rsvpx_datapath::process::Parts;
use serde::Serialize;

use super::state::Controller;

const HELLOS: &str = "hellos";
const BANDWIDTHS: &str = "bandwidths";
/// The key of a tunnel's record is this prefix and the tunnel's ID.
const TUNNEL: &str = "tunnel-";

impl Controller {
    /// What the next run must know and has changed since the last call: each key with its text, or `None` to remove it.
    pub fn take_restart_records(&mut self) -> Vec<(String, Option<String>)> {
        if self.core.shared().settings.graceful_restart.is_none() {
            return Vec::new();
        }
        let mut records = Vec::new();
        records.extend(self.hellos.take_unsaved().map(|sessions| (HELLOS.into(), text_of(&sessions))));
        records
            .extend(self.restart.take_unsaved_bandwidths(self.core.now()).map(|it| (BANDWIDTHS.into(), text_of(&it))));
        while let Some((id, tunnel)) = self.head_end().take_unsaved() {
            records.push((format!("{TUNNEL}{id}"), tunnel.as_ref().and_then(text_of)));
        }
        records
    }

    /// Takes what the last run has saved for this one. Call this on a warm start, before anything else.
    pub fn restore(&mut self, records: Vec<(String, String)>) {
        for (key, text) in records {
            if let Err(error) = self.restore_record(&key, &text) {
                log::warn!("the last run's record {key:?} cannot be read, and is left out: {error}");
            }
        }
    }

    fn restore_record(&mut self, key: &str, text: &str) -> Result<(), Box<dyn std::error::Error>> {
        let (routing, now) = (self.core.machine().routing(), self.core.now());
        match key {
            HELLOS => self.hellos.restore(serde_json::from_str(text)?, routing, now),
            BANDWIDTHS => self.restart.restore_bandwidths(serde_json::from_str(text)?),
            _ => {
                let id = key.strip_prefix(TUNNEL).ok_or("no record has such a key")?.parse()?;
                self.head_end().restore(id, serde_json::from_str(text)?)?;
            }
        }
        Ok(())
    }

    pub(super) fn run_recovery(&mut self) -> bool {
        let Parts { now, admission, counters, .. } = self.core.parts();
        self.restart.run_hold_off(now, || self.hellos.has_uninformed_neighbors(now));
        let Some(swept) = self.restart.sweep_if_due(now) else { return false };
        log::info!("the recovery from the restart is over; labels that no LSP has claimed: {swept}");
        counters.note_several(Event::Swept, swept);
        admission.note_freed();
        self.hellos.end_recovery();
        self.carry_out_hellos();
        true
    }
}

fn text_of(record: &impl Serialize) -> Option<String> {
    Some(serde_json::to_string(record).expect("a record has no map whose keys are not texts"))
}

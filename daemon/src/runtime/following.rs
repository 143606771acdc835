//! How a running switch takes a new network or new settings, and says what traffic it wants from Linux.

use std::sync::Arc;

use rsvpx_control::ReloadError;
use rsvpx_datapath::tables::routing::Routing;
use rsvpx_datapath::{Diversions, Network, Settings};
use rsvpx_te::Request;

use super::switch::Switch;

impl Switch {
    /// `settings` must be the ones in force.
    pub fn set_network(&mut self, settings: &Settings, network: &Network) {
        self.inspector.publish(Arc::new(Routing::new(settings, network)));
    }

    /// Gives the controller the last run's records. This must come before the first reload and the first turn.
    pub fn restore(&mut self, records: Vec<(String, String)>) {
        self.control_thread.pipeline.restore(records);
    }

    /// The records for the next run that have changed since the last call. `None` removes a record.
    pub fn take_restart_records(&mut self) -> Vec<(String, Option<String>)> {
        self.control_thread.pipeline.take_restart_records()
    }

    /// Takes new settings, and keeps up these tunnels in place of the earlier ones. After an error nothing has changed.
    pub fn reload(&mut self, settings: &Settings, network: &Network, tunnels: Vec<Request>) -> Result<(), ReloadError> {
        let routing = Arc::new(Routing::new(settings, network));
        self.control_thread.pipeline.reload(settings, tunnels, &routing)?;
        self.inspector.publish(routing);
        Ok(())
    }

    /// Ends a turn. `install` gets the diversions if they have changed, and then callers get their answers.
    /// So whoever hears that an LSP is up can send into it.
    pub fn conclude_turn(&mut self, install: impl FnOnce(Arc<Diversions>)) {
        if let Some(diversions) = self.control_thread.pipeline.publish_diversions() {
            install(diversions);
        }
        self.control_thread.pipeline.head_end().answer_callers();
    }
}

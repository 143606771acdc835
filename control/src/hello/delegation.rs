//! Leaving the sessions with a short interval to the workers, so that a busy control thread neither misses a neighbour's
//! Hellos nor fails to send its own.

use rsvpx_datapath::services::fast_hellos::{FastHello, FastHellos};
use rsvpx_datapath::tables::routing::Routing;
use rsvpx_wire::Hello;

use super::Hellos;

impl Hellos {
    /// Tells the workers of the sessions that they are to keep up, if those have changed.
    pub(crate) fn delegate(&mut self, routing: &Routing) {
        if !std::mem::take(&mut self.is_undelegated) {
            return;
        }
        self.publish_helpers();
        self.sessions.values_mut().filter(|it| it.is_with_workers()).for_each(|it| it.coverage.follow_route(routing));
        let sessions = self.sessions.iter().filter(|(_, it)| it.is_with_workers() && !self.has_left);
        let sessions = sessions.filter_map(|(&addresses, session)| {
            Some(FastHello {
                way: self.way(session.coverage.to(), addresses, routing),
                own: self.with_capabilities(session.hello(false)),
                expected: Hello { is_request: false, ..*session.last_hello()? },
                scopes: session.coverage.scopes(),
                liveness: session.liveness.clone(),
            })
        });
        let sessions: Vec<_> = sessions.collect();
        if **self.shared.fast_hellos.sessions() != sessions {
            self.shared.fast_hellos.replace(sessions);
            self.shared.doorbells[FastHellos::WORKER].wake();
        }
    }
}

//! Hello (RFC 3209, section 5): whether each neighbour is there, and whether it has restarted.
//!
//! | File | Job |
//! | --- | --- |
//! | This one | All sessions: starting them, and taking and sending their Hellos |
//! | `session` | One session's instances, timers and events |
//! | `coverage` | Which way a session's Hellos may come, and whose state the session speaks for |
//! | `rank` | Which of a router's sessions decides |
//! | `delegation` | Leaving the sessions with a short interval to the workers |
//! | `restart` | What the Hellos say and do about the switch's own restart |
//! | `survey` | What the connections show of which neighbour is which node |
//! | `walks` | Handing the sessions' events to a table walk |

mod coverage;
mod delegation;
mod rank;
mod restart;
mod session;
mod survey;
mod walks;

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashSet;
use rsvpx_datapath::assemble::HelloWay;
use rsvpx_datapath::counters::{DropCause, Event};
use rsvpx_datapath::services::arrival::{Arrival, Trust};
use rsvpx_datapath::services::peers::{LinkSet, link_bit};
use rsvpx_datapath::services::restarts::Scope;
use rsvpx_datapath::services::shared::Shared;
use rsvpx_datapath::tables::neighbors::NeighborKey;
use rsvpx_datapath::tables::routing::{Adjacency, Reach, Routing};
use rsvpx_datapath::time::Time;
use rsvpx_datapath::{Segment, Switching};
use rsvpx_wire::Hello;

use self::coverage::{Addresses, Coverage, Verdict, Way, is_on_subnet};
use self::rank::Sessions;
pub(crate) use self::session::LONGEST_HURRY;
use self::session::{Outage, SETTLING_TIME, Session, Superior};
use crate::report::HelloState;

/// RFC 8370, section 3.
pub const USUAL_HELLO_INTERVAL: Duration = Duration::from_secs(9);
/// However short the interval, the switch looks for new neighbours no more often than this.
const SHORTEST_DISCOVERY: Duration = Duration::from_millis(100);
const MAX_SESSIONS: usize = 1024;

/// What the controller is to do for the Hellos.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum HelloOutput {
    Send(HelloWay, Hello),
    /// The parts of RFC 8370 that a neighbour supports.
    Scaling {
        neighbor: NeighborKey,
        long_refresh: bool,
        flow_control: bool,
    },
    /// A neighbour that was down answers again.
    Returned,
    /// A Hello session works in both directions again.
    TwoWay,
    Count(Event),
}

pub(crate) struct Hellos {
    shared: Arc<Shared>,
    interval: Duration,
    sessions: Sessions,
    /// When to look for new neighbours.
    discover_at: Time,
    /// When the first session needs attention.
    due: Time,
    survey_at: Time,
    has_events: bool,
    /// Whether a survey has ended since the last walk of events began.
    is_surveyed: bool,
    is_walking: bool,
    /// The switch stops, and has sent its last Hellos.
    has_left: bool,
    /// Whether the Recovery Period of a warm start is under way.
    is_recovering: bool,
    /// Whether a session has changed since the workers, and the record for a restart, were last brought up to date.
    is_undelegated: bool,
    is_unsaved: bool,
    outputs: Vec<HelloOutput>,
}

impl Hellos {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        let interval = shared.settings.hello_interval;
        Self {
            is_recovering: shared.settings.is_warm_start,
            shared,
            interval: interval.unwrap_or(USUAL_HELLO_INTERVAL),
            sessions: Sessions::new(),
            discover_at: if interval.is_some() { Time::default() } else { Time::NEVER },
            due: Time::NEVER,
            survey_at: Time::NEVER,
            has_events: false,
            is_surveyed: false,
            is_walking: false,
            has_left: false,
            is_undelegated: false,
            is_unsaved: false,
            outputs: Vec::new(),
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        if self.shared.fast_hellos.has_silence() { Time::default() } else { self.due.min(self.discover_at) }
    }

    /// What has followed from the other calls, in order.
    pub(crate) fn take_outputs(&mut self) -> Vec<HelloOutput> {
        std::mem::take(&mut self.outputs)
    }

    /// `None` for a neighbour that has never sent a Hello.
    pub(crate) fn state(&self, neighbor: NeighborKey) -> Option<HelloState> {
        let states = self.sessions.values().filter(|it| it.coverage.includes(neighbor)).filter_map(Session::state);
        states.min_by_key(|state| match state {
            HelloState::Restarting | HelloState::Recovering => 0,
            HelloState::Up => 1,
            HelloState::Down => 2,
        })
    }

    /// Whether nothing in the Hellos speaks against sending traffic to a neighbour. The link's own session knows best.
    pub(crate) fn is_two_way(&self, neighbor: NeighborKey) -> bool {
        let sessions = self.sessions.values().filter(|it| it.state().is_some() && it.coverage.includes(neighbor));
        let decisive = sessions.max_by_key(|it| (it.coverage.is_interface(), it.is_two_way()));
        decisive.is_none_or(|it| it.is_two_way() && !it.liveness.is_silent())
    }

    /// RFC 3209, 5.3. Returns the neighbour through which the session's Hellos leave.
    pub(crate) fn hear(
        &mut self,
        hello: Hello,
        (arrival, send_ttl): (&Arrival, u8),
        routing: &Routing,
        now: Time,
    ) -> Result<NeighborKey, DropCause> {
        let (addresses, shared) = (Addresses { remote: arrival.source, own: arrival.destination }, self.shared.clone());
        let way = Way { arrival, is_adjacent: (arrival.ttl, send_ttl) == (1, 1), echoes: false };
        if !self.sessions.contains_key(&addresses) {
            // A foreign Hello may start a Node-ID session. If the node is there, its answer shows which way its Hellos come.
            let coverage = Coverage::new(addresses, arrival.segment, &shared, routing);
            if !coverage.is_node_id() && coverage.judge(way, &shared, routing) == Verdict::Foreign {
                return Err(DropCause::NotAllowed);
            }
        }
        let mut session = self.session(addresses, arrival.segment, routing, now)?;
        let way = Way { echoes: hello.destination_instance == session.own_instance(), ..way };
        let verdict = session.coverage.judge(way, &shared, routing);
        if verdict == Verdict::Foreign {
            return Err(DropCause::NotAllowed);
        }
        let is_same_node =
            way.echoes && session.last_hello().is_none_or(|it| it.source_instance == hello.source_instance);
        let mut is_news =
            verdict == Verdict::Confirmed && !is_same_node && session.coverage.was_usurped(arrival.segment);
        if is_news {
            // A session that has been echoed yields only to a sender that can echo or sign, so the sender is asked to.
            if session.has_been_echoed() && !way.echoes && arrival.trust != Trust::Signed {
                let request = Hello { destination_instance: 0, ..session.hello(true) };
                let through = NeighborKey::new(arrival.segment, session.coverage.to().address());
                self.send_through(through, addresses, request, routing);
                return Err(DropCause::NotAllowed);
            }
            self.sessions.remove(&addresses);
            session = self.session(addresses, arrival.segment, routing, now)?;
        }
        is_news |= session.coverage.learn(way, verdict, &shared, routing);
        let outage = self.change(addresses, now, |session, superior| session.hear(hello, superior, now));
        if is_news {
            self.publish_graceful_neighbors();
        }
        if outage.is_none() {
            self.report_scaling(addresses);
        }
        if hello.is_request {
            self.send(addresses, self.sessions[&addresses].hello(false), routing);
        }
        Ok(self.sessions[&addresses].coverage.to())
    }

    /// Starts sessions with new neighbours, sends the requests that are due, and notices silence.
    pub(crate) fn run(&mut self, routing: &Routing, now: Time) {
        if self.discover_at <= now {
            self.discover_at = now + self.interval.clamp(SHORTEST_DISCOVERY, SETTLING_TIME);
            self.discover(routing, now);
        }
        if !self.shared.fast_hellos.take_silence() && self.due > now {
            return;
        }
        self.sessions.retain(|_, session| !session.is_stale(now));
        let due = self.sessions.iter().filter(|(_, session)| session.next_deadline() <= now);
        for addresses in due.map(|(&addresses, _)| addresses).collect::<Vec<_>>() {
            self.change(addresses, now, |session, superior| session.tend(superior, now));
            if let Some(request) = self.sessions.get_mut(&addresses).and_then(|session| session.request(now)) {
                self.send(addresses, request, routing);
            }
        }
        self.due = self.sessions.values().map(Session::next_deadline).min().unwrap_or(Time::NEVER);
    }

    /// Takes note of a new snapshot of the routing table. The neighbours on a link that has `returned` are asked at once.
    pub(crate) fn follow(&mut self, returned: LinkSet, now: Time) {
        self.is_undelegated = true;
        let missed = self.sessions.values_mut().filter(|it| it.state().is_some() && !it.is_two_way());
        for session in missed.filter(|it| returned & link_bit(it.coverage.to().link()) != 0) {
            session.hurry(now);
            self.due = now;
        }
    }

    /// Shows each neighbour a new instance, so that it drops whatever state of this switch's it still has. The switch
    /// sends no Hello after that, and so its next run is not taken for a second restart.
    pub(crate) fn take_leave(&mut self, routing: &Routing, now: Time) {
        // With a Recovery Time, the new instance would announce another graceful restart.
        self.end_recovery();
        let up = self.sessions.iter_mut().filter(|(_, session)| session.last_hello().is_some());
        let last_hellos = up.map(|(&addresses, session)| {
            session.end(now);
            (addresses, session.hello(true))
        });
        for (addresses, hello) in last_hellos.collect::<Vec<_>>() {
            self.send(addresses, hello, routing);
        }
        (self.has_left, self.is_undelegated) = (true, true);
    }

    /// Starts a session with each neighbour that no session speaks for.
    fn discover(&mut self, routing: &Routing, now: Time) {
        let up = self.sessions.values().filter(|it| it.last_hello().is_some());
        let covered: HashSet<Scope> = up.flat_map(|it| it.coverage.scopes()).collect();
        let is_covered = |neighbor| Scope::around(neighbor).any(|scope| covered.contains(&scope));
        // A router that has a node session is not asked for ever for an interface session too.
        self.sessions
            .retain(|_, it| it.state().is_some() || !it.coverage.is_interface() || !is_covered(it.coverage.to()));
        let shared = self.shared.clone();
        // The head end has a loopback address, and no true neighbour has.
        for (neighbor, _) in shared.neighbors.iter().filter(|&(it, _)| !it.address().is_loopback() && !is_covered(it)) {
            let (segment, remote) = (neighbor.segment(), neighbor.address());
            let is_distant = shared.settings.switching == Switching::Mpls && !is_on_subnet(routing, segment, remote);
            // The far end of a bypass is heard too. Its Hellos would fail with any router between, and end sound LSPs.
            let may_be_adjacent = |next: Adjacency| next.reach != Reach::Routed && next.neighbor.segment() == segment;
            if is_distant && !routing.adjacency(remote).is_some_and(may_be_adjacent) {
                continue;
            }
            let own = if is_distant { shared.settings.router_id } else { routing.source_address(segment, remote) };
            if self.sessions.len() < MAX_SESSIONS {
                _ = self.session(Addresses { remote, own }, segment, routing, now);
            }
        }
    }

    /// Starts the session if it is new. In a full table it takes the place of one that has never had an answer.
    fn session(
        &mut self,
        addresses: Addresses,
        segment: Segment,
        routing: &Routing,
        now: Time,
    ) -> Result<&mut Session, DropCause> {
        if self.sessions.len() >= MAX_SESSIONS && !self.sessions.contains_key(&addresses) {
            let (&unanswered, _) =
                self.sessions.iter().find(|(_, it)| it.state().is_none()).ok_or(DropCause::TableFull)?;
            self.sessions.remove(&unanswered);
        }
        Ok(self.sessions.entry(addresses).or_insert_with(|| {
            self.due = now;
            let instance = self.shared.keyed_hash((addresses, now.0, self.shared.settings.started_at)) as u32;
            Session::new(
                Coverage::new(addresses, segment, &self.shared, routing),
                instance,
                self.interval,
                self.shared.settings.fast_path,
                now,
            )
        }))
    }

    /// Gives a session's state machine one step, and sees to all that follows from it.
    fn change(
        &mut self,
        addresses: Addresses,
        now: Time,
        step: impl FnOnce(&mut Session, Superior) -> Option<Outage>,
    ) -> Option<Outage> {
        let superior = rank::superior(&self.sessions, addresses, now);
        let session = self.sessions.get_mut(&addresses)?;
        let (was_graceful, before) = (session.is_graceful(), session.state());
        let was_troubled = session.as_superior(now) == Superior::Troubled;
        let was_two_way = session.is_two_way();
        let outage = step(session, superior);
        // A neighbour that has restarted gracefully goes on forwarding, and so does one that a superior session awaits.
        let goes_on = session.last_hello().is_some() && (outage.is_some() || superior == Superior::Troubled);
        match (was_two_way, session.is_two_way()) {
            (true, false) if !goes_on => self.shared.fail_next_hops(|neighbor| session.coverage.includes(neighbor)),
            (false, true) => self.outputs.push(HelloOutput::TwoWay),
            _ => {}
        }
        (self.is_undelegated, self.is_unsaved) =
            (true, self.is_unsaved || before.is_none() && session.state().is_some());
        let has_fallen_silent = session.state() == Some(HelloState::Restarting) && session.state() != before;
        let is_well_again = was_troubled && session.as_superior(now) == Superior::Up;
        self.due = self.due.min(session.next_deadline());
        self.has_events |= !session.events.is_empty();
        if before == Some(HelloState::Down) && session.last_hello().is_some() {
            self.outputs.push(HelloOutput::Returned);
        }
        if session.is_graceful() != was_graceful {
            self.publish_graceful_neighbors();
        }
        if outage == Some(Outage::Lost) {
            // A lost node may still hear another of its sessions, whose new instance then tells it that its state is gone.
            rank::change_lesser(&mut self.sessions, addresses, |lesser| lesser.end(now));
            self.publish_graceful_neighbors();
        } else if has_fallen_silent {
            rank::change_lesser(&mut self.sessions, addresses, Session::await_node);
        } else if is_well_again {
            rank::change_lesser(&mut self.sessions, addresses, |lesser| lesser.excuse_silence(now));
        }
        if let Some(outage) = outage {
            self.report_scaling(addresses);
            let counted = if outage == Outage::Lost { Event::NeighborsLost } else { Event::NeighborsRestarted };
            self.outputs.push(HelloOutput::Count(counted));
        }
        outage
    }

    fn publish_graceful_neighbors(&self) {
        let mut graceful: Vec<_> = self.sessions.values().filter(|it| it.is_graceful()).collect();
        // Of two sessions for one neighbour, the superior one comes last and stays.
        graceful.sort_by_key(|it| (!it.coverage.is_interface(), it.coverage.is_node_id()));
        let scopes =
            graceful.into_iter().flat_map(|it| it.coverage.scopes().into_iter().map(|to| (to, it.liveness.clone())));
        self.shared.graceful_neighbors.replace(scopes.collect());
    }

    /// A router may have two sessions with this switch, and show its support in only one of them.
    fn report_scaling(&mut self, addresses: Addresses) {
        let coverage = &self.sessions[&addresses].coverage;
        let mut neighbors = vec![coverage.to()];
        if !coverage.is_interface() {
            let heard = self.shared.neighbors.iter().map(|(neighbor, _)| neighbor);
            neighbors.extend(heard.filter(|&it| it != coverage.to() && coverage.includes(it)));
        }
        for neighbor in neighbors {
            let hellos =
                || self.sessions.values().filter(|it| it.coverage.includes(neighbor)).filter_map(Session::last_hello);
            let (long_refresh, flow_control) = (hellos().any(|it| it.long_refresh), hellos().any(|it| it.flow_control));
            self.outputs.push(HelloOutput::Scaling { neighbor, long_refresh, flow_control });
        }
    }

    fn send(&mut self, addresses: Addresses, hello: Hello, routing: &Routing) {
        let Some(session) = self.sessions.get_mut(&addresses) else { return };
        session.coverage.follow_route(routing);
        let through = session.coverage.to();
        self.send_through(through, addresses, hello, routing);
    }

    fn send_through(&mut self, through: NeighborKey, addresses: Addresses, hello: Hello, routing: &Routing) {
        if !self.has_left {
            self.outputs.push(HelloOutput::Send(self.way(through, addresses, routing), self.with_capabilities(hello)));
        }
    }

    fn way(&self, through: NeighborKey, Addresses { remote, own }: Addresses, routing: &Routing) -> HelloWay {
        // A circuit's neighbour may be several routers away.
        let is_mpls = self.shared.settings.switching == Switching::Mpls;
        let ttl = if is_mpls && is_on_subnet(routing, through.segment(), remote) { 1 } else { u8::MAX };
        HelloWay { through, source: own, destination: remote, ttl }
    }
}

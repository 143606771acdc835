//! The protocol core of one thread. Frames and the time go in, and frames come out: it has no I/O and no clock.
//!
//! A turn is [`Engine::begin`], any number of [`Engine::receive`], [`Engine::finish`] and [`Engine::drain`].

mod dispatch;
mod handover;
mod origin;
mod reassembly;

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use rsvpx_admission::{DeadlineTable, Size};
use rsvpx_wire::Session;

pub(crate) use self::dispatch::{Arrival, Inbound};
pub(crate) use self::reassembly::Piece;
use self::reassembly::Reassembly;
use crate::counters::{Counters, DropCause};
use crate::egress::Schedulers;
use crate::head::HeadEnd;
use crate::hello::Hellos;
use crate::mail::{Letter, Mail};
use crate::overload::Shares;
use crate::process::{Booking, Deferred, Repair, TimedCalls, WayBack};
use crate::report::Counts;
use crate::rounds::{Preemption, Round, Summaries};
use crate::selection::Selection;
use crate::shared::{Mappings, Shared};
use crate::tables::holds::Holds;
use crate::tables::routing::{Router, Routing};
use crate::tables::state::{EntryId, StateTable};
use crate::tables::timers::Timers;
use crate::time::Time;
use crate::transmit::Transmitter;
use crate::{LinkId, Network, Settings};
use rsvpx_ports::Receipt;

/// These bound the work of one turn.
const PARCELS_PER_TURN: usize = 4;
const TIMERS_PER_TURN: usize = 64;
/// How soon to look again at a reader that lags.
const MAIL_RETRY: Duration = Duration::from_micros(50);

pub struct Engine {
    pub(crate) shared: Arc<Shared>,
    pub(crate) number: usize,
    pub(crate) is_software: bool,
    pub(crate) now: Time,
    pub(crate) router: Router,
    pub(crate) state: StateTable,
    pub(crate) timers: Timers,
    pub(crate) holds: Holds,
    pub(crate) schedulers: Schedulers,
    pub(crate) booking: Booking,
    pub(crate) transmitter: Transmitter,
    pub(crate) counters: Counters,
    pub(crate) repair: Repair,
    /// Those that are here now.
    pub(crate) rounds: VecDeque<Box<Round>>,
    pub(crate) mail: Mail,
    pub(crate) is_overloaded: bool,
    pub(crate) shares: Shares,
    /// For each link, the engine that sends on it if this one has no port there, or not its scheduler.
    pub(crate) relays: [Option<usize>; LinkId::COUNT],
    /// The rest is the control thread's. For each worker, how many of its letters have been read.
    letters_read: Vec<u32>,
    releases: VecDeque<(Time, Session, u32)>,
    reassembly: Reassembly,
    /// By link.
    pub(crate) deadline_tables: Vec<Option<DeadlineTable>>,
    pub(crate) head: HeadEnd,
    pub(crate) hellos: Hellos,
    pub(crate) summaries: Summaries,
    pub(crate) preemption: Preemption,
    pub(crate) ways_back: HashMap<EntryId, WayBack>,
    pub(crate) timed: TimedCalls,
    pub(crate) selection: Selection,
    pub(crate) deferred: Deferred,
    /// Of the Path that is being sent.
    pub(crate) extensions: Vec<u8>,
    network_changed: bool,
}

impl Engine {
    /// The engines of a switch: one for each worker, and last the control thread's.
    pub fn for_switch(settings: &Settings, network: &Network) -> io::Result<Vec<Self>> {
        Self::around(settings, network, Mappings::default())
    }

    pub(crate) fn around(settings: &Settings, network: &Network, mappings: Mappings) -> io::Result<Vec<Self>> {
        let shared = Arc::new(Shared::new(settings, mappings)?);
        let routing = Arc::new(Routing::new(settings, network));
        shared.label_gates.follow_addresses(None, &routing);
        (0..=settings.workers).map(|number| Self::new(shared.clone(), routing.clone(), number)).collect()
    }

    fn new(shared: Arc<Shared>, routing: Arc<Routing>, number: usize) -> io::Result<Self> {
        let Settings { workers, max_connections, .. } = shared.settings;
        let is_software = number == shared.software();
        // The hash spreads sessions evenly, but not exactly so.
        let fair_share = max_connections / workers * 9 / 8 + 8192;
        let capacity = if is_software { max_connections } else { fair_share.min(max_connections + 1024) };
        let mut relays = std::array::from_fn(|link| shared.scheduling_relay(LinkId(link as u8), number));
        relays[LinkId::HEAD_END.index()] = Some(shared.software());
        let deadline_table = |link| {
            let service = shared.scheduled(link).filter(|_| is_software && shared.has_deadlines(link))?.service;
            Some(DeadlineTable::new(
                service.link_rate,
                if shared.settings.interruptible_packets { Size(0) } else { service.largest_packet },
            ))
        };
        Ok(Self {
            number,
            is_software,
            now: Time::default(),
            router: Router::new(routing.clone()),
            state: StateTable::new(capacity)?,
            timers: Timers::new(capacity)?,
            holds: Holds::new(if shared.has_schedulers() { capacity } else { 0 }),
            schedulers: Schedulers::new(&shared, number),
            booking: Booking::new(shared.clone()),
            transmitter: Transmitter::new(shared.clone(), routing, number),
            counters: Counters::default(),
            mail: Mail::new(shared.clone(), number),
            is_overloaded: false,
            shares: Shares::NONE,
            relays,
            repair: Repair::NONE,
            rounds: VecDeque::with_capacity(8),
            letters_read: vec![0; workers],
            releases: VecDeque::new(),
            reassembly: Reassembly::default(),
            deadline_tables: (0..shared.settings.links.len() as u8).map(LinkId).map(deadline_table).collect(),
            head: HeadEnd::new(shared.clone()),
            hellos: Hellos::new(&shared, is_software),
            summaries: Summaries::default(),
            preemption: Preemption::default(),
            ways_back: HashMap::default(),
            timed: TimedCalls::new(&shared),
            selection: Selection::new(&shared.settings, is_software),
            deferred: Deferred::NONE,
            extensions: Vec::new(),
            network_changed: shared.has_schedulers(),
            shared,
        })
    }

    /// Starts a turn at `now`, which counts from the start of the switch and never goes back.
    #[inline]
    pub fn begin(&mut self, now: Duration) {
        self.now = self.now.max(Time::after_start(now));
        self.transmitter.now = self.now;
        self.schedulers.begin(self.now);
    }

    pub(crate) fn follow(&mut self, routing: Arc<Routing>) {
        self.repair.follow(&self.router.table, &routing, self.now);
        if routing.routes_differ_from(&self.router.table) {
            self.head.network_changed();
        }
        self.network_changed |= crate::Diversions::are_outdated(&self.router.table, &routing, &self.shared);
        if routing.links_differ_from(&self.router.table) {
            self.selection.links_changed(self.now);
        }
        if self.is_software {
            self.shared.label_gates.follow_addresses(Some(&self.router.table), &routing);
        }
        self.router.replace(routing.clone());
        self.transmitter.follow(routing);
    }

    /// Whether an engine that this one feeds lags so far that frames had better wait where they are.
    /// The control thread may lag without holding the fast path up.
    #[inline]
    pub fn is_congested(&self) -> bool {
        let readers = self.shared.settings.workers + usize::from(!self.shared.settings.fast_path);
        (0..readers).any(|reader| self.mail.is_congested(reader))
    }

    /// Reads the mail and fires the timers that are due. Returns whether there was any of either.
    pub fn finish(&mut self) -> bool {
        self.transmitter.catch_up();
        let mut worked = false;
        // Workers always read, so two engines never wait for each other.
        if !(self.is_software && self.is_congested()) {
            // First, so that a call which starts now finds the room of those that end now.
            worked |= self.is_software && self.run_agenda();
            for _ in 0..PARCELS_PER_TURN {
                let Some(parcel) = self.mail.next_parcel() else { break };
                self.read(&parcel);
                self.mail.send_back(parcel);
                worked = true;
            }
            for _ in 0..TIMERS_PER_TURN {
                let Some(id) = self.timers.pop_due(self.now) else { break };
                self.on_timer(id);
                worked = true;
            }
            if self.repair.next_deadline() <= self.now {
                self.sweep();
                worked = true;
            }
            if self.is_software {
                self.run_hellos();
                self.start_rounds();
                worked |= self.run_selection();
                worked |= self.run_head_end();
                if self.waiters_come_first(None) || self.deferral_deadline() <= self.now {
                    self.serve_waiters();
                    worked = true;
                }
            }
            worked |= !self.rounds.is_empty() && self.run_round();
        }
        self.transmitter.finish_turn();
        self.settle();
        self.send_releases();
        worked
    }

    /// Hands over this turn's frames and letters. `send` returns false for one that it could not take.
    #[inline]
    pub fn drain(&mut self, mut send: impl FnMut(LinkId, &[u8]) -> bool) {
        self.drain_with_receipts(|link, frame, _| send(link, frame));
    }

    /// Each frame of traffic comes with a receipt, for [`Self::note_losses`].
    #[inline]
    pub(crate) fn drain_with_receipts(&mut self, mut send: impl FnMut(LinkId, &[u8], Option<Receipt>) -> bool) {
        self.transmitter.outbox.drain(
            #[inline(always)]
            |link, frame, receipt| {
                let taken = match self.relays[link.index()] {
                    None => {
                        self.schedulers.of(link).into_iter().for_each(|scheduler| scheduler.charge(frame.len()));
                        send(link, frame, receipt)
                    }
                    Some(engine) if engine == self.number => {
                        self.head.at(self.now).hear(frame);
                        true
                    }
                    Some(_) if link == LinkId::HEAD_END => self.mail.write_to_head_end(frame),
                    Some(engine) => self.mail.write(engine, Letter::Transmit(link), frame).is_some(),
                };
                if !taken {
                    self.counters.dropped(DropCause::TransmitQueueFull);
                    self.shared.fabric.take_back(receipt.unwrap_or_default());
                }
            },
        );
        self.schedulers.serve(|link, frame, receipt| {
            let taken = send(link, frame, Some(receipt));
            if !taken {
                self.counters.dropped(DropCause::TransmitQueueFull);
                self.shared.fabric.take_back(receipt);
            }
            taken
        });
        // Only now, so that what the control thread sends for a session it is given comes after these frames.
        self.mail.post_open_parcels();
    }

    /// When the next turn is due if no frame arrives. It may have passed.
    pub fn next_deadline(&self) -> Option<Duration> {
        let retry = self.now + MAIL_RETRY;
        let deadline = if self.is_software && self.is_congested() {
            retry
        } else if !self.shared.post.inboxes[self.number].is_empty() {
            self.now
        } else {
            let release = self.releases.front().map_or(Time::NEVER, |&(due, ..)| due);
            let mail = if self.mail.has_unposted() || self.is_congested() { retry } else { Time::NEVER };
            let soft_state = self.timers.next_deadline().min(self.repair.next_deadline());
            let sending = self.transmitter.next_deadline().min(self.schedulers.next_deadline());
            let calls = if self.is_software {
                self.timed.next_deadline().min(self.deferral_deadline()).min(self.selection_deadline())
            } else {
                Time::NEVER
            };
            let others = self.hellos.next_deadline().min(self.rounds_deadline(retry)).min(calls);
            soft_state.min(others).min(sending).min(self.head_end_deadline()).min(release).min(mail)
        };
        deadline.since(Time::default())
    }

    pub fn add_counts_to(&self, counts: &mut Counts) {
        self.counters.add_to(counts, self.is_software);
        self.transmitter.counters.add_to(counts, self.is_software);
        counts.connections = self.shared.connections.reserved();
    }
}

//! One independent run: a network that warms up, and then some batches of judged calls.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use anyhow::Context;
use fastrand::Rng;
use rsvpx_admission::{Bandwidth, Extent};
use rsvpx_control::report::{Tunnel, TunnelState};
use rsvpx_datapath::Method;
use rsvpx_te::{Caller, Rejection, Request, Schedule, TunnelSelector};

use super::arrivals::{Source, exponential};
use super::outcome::{BATCHES, Batch};
use super::scenario::Scheme;
use super::wires::{FixedDelays, start_network};
use super::{Contract, Layout, Scenario};
use crate::virtual_network::VirtualNetwork;

/// The warm-up in holding times, before [`warm_up`] adds an allowance for the wait and the round trip.
const WARM_UP: f64 = 5.0;
const CALLS_PER_REPORT: u64 = 256;

fn warm_up(scenario: &Scenario) -> f64 {
    WARM_UP + 4.0 * (scenario.wait + scenario.round_trip.unwrap_or(0.0))
}

/// The number of runs that a scenario is split into. More runs keep more cores busy, but each run has to warm up.
pub(super) fn independent_runs(layout: &Layout, scenario: &Scenario) -> usize {
    let start_up = warm_up(scenario) * scenario.erlangs + 100.0 * layout.nodes.len() as f64;
    [16, 8, 4].into_iter().find(|&runs| scenario.calls as f64 > runs as f64 * start_up * 20.0).unwrap_or(2)
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Arrival(usize),
    Retry(usize),
    End { node: usize, tunnel: u16 },
}

#[derive(Clone, Copy)]
struct Call {
    from: usize,
    to: usize,
    contract: Contract,
    scheme: Scheme,
    holding_time: Duration,
    since: Duration,
    retries: u8,
    /// The batch that counts the call, or `None` if the call is not judged.
    batch: Option<usize>,
}

struct Granted {
    tunnel: u16,
    rate: Bandwidth,
    hops: usize,
    offset: Duration,
}

/// A call's position in `Run::calls`, and the head end's answer to that call.
type Answer = (usize, Result<Option<Granted>, Rejection>);

pub(super) struct Run<'a> {
    layout: &'a Layout,
    scenario: &'a Scenario,
    network: VirtualNetwork<FixedDelays>,
    sources: Vec<Source<'a>>,
    events: BinaryHeap<Reverse<(Duration, Event)>>,
    /// The calls that await an answer. `vacant` lists the positions that are free for reuse.
    calls: Vec<Call>,
    vacant: Vec<usize>,
    answers: (Sender<Answer>, Receiver<Answer>),
    random: Rng,
    wait: Duration,
    warm_at: Duration,
    /// Each batch, with the number of calls that completes it.
    batches: Vec<(Batch, u64)>,
    present_batch: usize,
    /// The time of the last judged arrival, and the number of frames that had been sent by then.
    mark: Option<(Duration, u64)>,
    unanswered: u64,
}

impl<'a> Run<'a> {
    pub(super) fn new(layout: &'a Layout, scenario: &'a Scenario, batches: Range<usize>) -> anyhow::Result<Self> {
        let unit = layout.holding_time();
        let background: f64 = layout.streams.iter().filter_map(|it| Some(it.background? * it.pairs.len() as f64)).sum();
        // The tables are sized for the load, so that those of a hundred switches fit in memory.
        let connections =
            (scenario.erlangs + background) * (2.0 + scenario.wait + scenario.round_trip.unwrap_or(0.0)) + 400.0;
        let network = start_network(layout, |settings| {
            settings.max_connections = settings.max_connections.min(connections as usize);
            settings.deferral.cap = settings.deferral.cap.max(unit.mul_f64(scenario.wait));
            settings.selection.method = scenario.routing.unwrap_or(settings.selection.method);
            // The default update periods are those of Norden and Turner's study.
            let usual = if settings.selection.method == Method::Lcc { 0.5 } else { 5.0 };
            let period = scenario.update_period.map(|period| unit.mul_f64(period)).or(settings.selection.update_period);
            settings.selection.update_period = Some(period.unwrap_or(unit.mul_f64(usual)));
        })?;
        let mut random = Rng::with_seed(scenario.seed.rotate_left(32) ^ batches.start as u64);
        let mut sources = Source::all(layout, scenario);
        let first_arrivals = sources
            .iter_mut()
            .enumerate()
            .map(|(number, it)| Reverse((it.next_gap(&mut random), Event::Arrival(number))));
        let size = |batch: usize| {
            scenario.calls / BATCHES as u64 + u64::from((batch as u64) < scenario.calls % BATCHES as u64)
        };
        Ok(Self {
            layout,
            scenario,
            network,
            events: first_arrivals.collect(),
            sources,
            calls: Vec::new(),
            vacant: Vec::new(),
            answers: mpsc::channel(),
            random,
            wait: Duration::from_micros((unit.as_secs_f64() * scenario.wait * 1e6).round() as u64),
            warm_at: unit.mul_f64(warm_up(scenario)),
            batches: batches.map(|batch| (Batch::default(), size(batch))).collect(),
            present_batch: 0,
            mark: None,
            unanswered: 0,
        })
    }

    pub(super) fn finish(mut self, progress: impl Fn(u64)) -> anyhow::Result<Vec<Batch>> {
        let mut unreported = 0;
        while (self.present_batch < self.batches.len() || self.unanswered > 0)
            && let Some(&Reverse((at, event))) = self.events.peek()
        {
            if !self.network.step(at) {
                self.events.pop();
                match event {
                    Event::Arrival(source) => self.arrive(source),
                    Event::Retry(call) => self.dial(call),
                    Event::End { node, tunnel } => self.network.operate(node, |switch, sent| {
                        switch.disconnect(&TunnelSelector::Id(tunnel), Box::new(drop), sent)
                    }),
                }
            }
            while let Ok((call, granted)) = self.answers.1.try_recv() {
                unreported += u64::from(self.take_answer(call, granted.context("a switch will not even try a call")?));
            }
            if unreported >= CALLS_PER_REPORT {
                progress(std::mem::take(&mut unreported));
            }
        }
        progress(unreported);
        Ok(self.batches.into_iter().map(|(batch, _)| batch).collect())
    }

    fn arrive(&mut self, number: usize) {
        let (now, source, random) = (self.network.now(), &mut self.sources[number], &mut self.random);
        self.events.push(Reverse((now + source.next_gap(random), Event::Arrival(number))));
        let ((from, to), stream) = (source.draw_pair(random), source.stream);
        let mut contract = stream.contract;
        if stream.random_bandwidth {
            contract.bandwidth = random.u64(1..=contract.bandwidth.bits_per_second().max(1)).into();
        }
        let holding_time = Duration::from_secs_f64(exponential(stream.holding_time.as_secs_f64(), random))
            .max(Duration::from_micros(1));
        let scheme = self.scenario.scheme.draw(random);
        let batch = (stream.background.is_none() && now >= self.warm_at).then(|| self.count_arrival()).flatten();
        let call = Call { from, to, contract, scheme, holding_time, since: now, retries: 0, batch };
        let place = self.vacant.pop().unwrap_or(self.calls.len());
        if place == self.calls.len() {
            self.calls.push(call)
        } else {
            self.calls[place] = call
        }
        self.dial(place);
    }

    /// Returns the batch of the arriving call, if that is judged. The first call after the warm-up only sets `mark`.
    fn count_arrival(&mut self) -> Option<usize> {
        let (now, frames) = (self.network.now(), self.network.frames_sent());
        let (then, earlier_frames) = self.mark.replace((now, frames))?;
        let number = self.present_batch;
        let (batch, size) = self.batches.get_mut(number)?;
        batch.calls += 1;
        batch.seconds += (now - then).as_secs_f64();
        batch.messages += frames - earlier_frames;
        self.present_batch += usize::from(batch.calls >= *size);
        self.unanswered += 1;
        Some(number)
    }

    fn dial(&mut self, place: usize) {
        let call = self.calls[place];
        let mut request = call.contract.request(self.layout.nodes[call.to].settings.router_id);
        request.timeout = Request::MAX_TIMEOUT;
        match call.scheme {
            Scheme::Immediate | Scheme::Retried(_) => {}
            Scheme::Deferred => request.defer = Some(self.wait),
            Scheme::Timed => {
                let start = self.scenario.round_trip.map(|_| self.layout.wires[0].delay * 2);
                request.schedule = Some(Schedule {
                    extent: Extent::Duration(call.holding_time),
                    start,
                    wait: self.wait,
                    least_bandwidth: None,
                });
            }
        }
        let reply = self.answers.0.clone();
        let caller: Caller = Box::new(move |answer| {
            let granted = |it: Tunnel| Granted {
                tunnel: it.id,
                rate: it.bandwidth,
                hops: it.route.len(),
                offset: Duration::from_micros(it.offset_us.unwrap_or(0)),
            };
            _ = reply.send((
                place,
                answer.map(|mut tunnels| tunnels.pop().filter(|it| it.state == TunnelState::Up).map(granted)),
            ));
        });
        self.network.operate(call.from, |switch, sent| switch.connect(request, caller, sent));
    }

    /// Handles the head end's answer to a call. Returns whether the answer completes a judged call.
    fn take_answer(&mut self, place: usize, granted: Option<Granted>) -> bool {
        let (now, call) = (self.network.now(), &mut self.calls[place]);
        match (&granted, call.scheme) {
            (None, Scheme::Retried(times)) if call.retries < times => {
                call.retries += 1;
                self.events.push(Reverse((
                    now.max(call.since + self.wait * call.retries.into() / times.into()),
                    Event::Retry(place),
                )));
                return false;
            }
            (None, _) | (_, Scheme::Timed) => {}
            (Some(it), _) => {
                self.events.push(Reverse((now + call.holding_time, Event::End { node: call.from, tunnel: it.tunnel })))
            }
        }
        self.vacant.push(place);
        let Some((batch, _)) = call.batch.map(|number| &mut self.batches[number]) else { return false };
        self.unanswered -= 1;
        match granted {
            None => batch.blocked += 1,
            Some(Granted { rate, hops, offset, .. }) => {
                batch.bits += rate.bits_per_second() as f64 * call.holding_time.as_secs_f64() * hops as f64;
                batch.hops += hops as u64;
                batch.setup_seconds += (now - call.since + offset).as_secs_f64();
            }
        }
        true
    }
}

//! The neighbours of the switch under test. Each new call ends one that is held, chosen at random,
//! so that a large table is not walked in an order that the processor could guess.

use std::array;
use std::time::{Duration, Instant};

use arrayvec::ArrayVec;
use rsvpx_datapath::{LinkId, Signer};
use rsvpx_ports::BATCH;

use super::Kind;
use super::audit::{Audit, Balance, Seen, Tally};
use super::frames::{self, CALLS_PER_PORT, EAST, Field, Frame, WEST};
use super::subject::Subject;
use super::workload::Workload;

pub(super) struct Script {
    kind: Kind,
    /// A batch each of Paths, Resvs and PathTears.
    frames: Box<[[Frame; BATCH]; 3]>,
    held: Vec<u32>,
    next_call: u32,
    /// Each worker's script numbers its calls in steps of this.
    stride: u32,
    next_message_id: u32,
    random: fastrand::Rng,
    audit: Audit,
    signer: Option<Signer>,
    /// What signing has taken, which is the neighbours' work and no part of a trial.
    signing_time: Duration,
}

impl Script {
    pub(super) fn new(kind: Kind, worker: usize, workers: usize) -> Self {
        Self {
            kind,
            frames: Box::new(frames::call(kind).map(|frame| array::from_fn(|_| frame.clone()))),
            held: Vec::new(),
            next_call: worker as u32,
            stride: workers as u32,
            next_message_id: 0,
            random: fastrand::Rng::with_seed(worker as u64),
            audit: Audit::new(kind),
            signer: if let Kind::Signed(algorithm) = kind {
                Some(Signer::new(algorithm, &frames::secret()))
            } else {
                None
            },
            signing_time: Duration::ZERO,
        }
    }

    /// Returns the number of the first call.
    #[inline]
    fn set_up(&mut self, subject: &mut impl Subject, places: &[usize]) -> u32 {
        let (first, [paths, resvs, _]) = (self.next_call, &mut *self.frames);
        let (mut call, mut expected) = (first, Tally::default());
        for (path, resv) in paths.iter_mut().zip(resvs).take(places.len()) {
            path.set(Field::Call, call);
            resv.set(Field::Call, call);
            expected.add(call);
            call = call.wrapping_add(self.stride);
        }
        if self.kind.is_sonet() {
            paths
                .iter_mut()
                .zip(places)
                .for_each(|(path, place)| path.set(Field::Port, (place / CALLS_PER_PORT) as u32));
        }
        self.next_call = call;
        self.audit.balance.expect(0, expected);
        self.audit.balance.expect(1, expected);
        self.offer(subject, 0, places.len());
        self.offer(subject, 1, places.len());
        first
    }

    #[inline]
    fn offer(&mut self, subject: &mut impl Subject, stage: usize, count: usize) {
        while subject.is_congested() {
            self.idle_turn(subject);
        }
        let link = if stage == 1 { EAST } else { WEST };
        if self.kind.is_sonet() {
            return self.offer_sonet(subject, link, stage, count);
        }
        if let Some(signer) = &self.signer {
            let started = Instant::now();
            let numbered = self.frames[stage][..count].iter().zip(u64::from(self.next_message_id)..);
            let signed: Vec<_> = numbered.map(|(frame, sequence)| frame.signed(signer, sequence)).collect();
            self.next_message_id += count as u32;
            self.signing_time += started.elapsed();
            subject.turn(link, &signed.iter().map(Vec::as_slice).collect::<ArrayVec<_, BATCH>>(), |link, frame| {
                _ = self.audit.see(link, frame)
            });
            return;
        }
        subject.turn(
            link,
            &Frame::sealed_batch(&mut self.frames[stage], count),
            #[inline(always)]
            |link, frame| self.audit.see_unnumbered(link, frame),
        );
    }

    /// These neighbours number their messages, acknowledge the switch's, and take the suggested label.
    fn offer_sonet(&mut self, subject: &mut impl Subject, link: LinkId, stage: usize, count: usize) {
        let [paths, resvs, tears] = &mut *self.frames;
        // Each answer goes into the next frame from the neighbour that got the message.
        let (offered, answers, ack) = match stage {
            0 => (paths, resvs, 0),
            1 => (resvs, paths, 0),
            _ => (tears, resvs, 2),
        };
        for frame in &mut offered[..count] {
            self.next_message_id += 1;
            frame.set(Field::MessageId, self.next_message_id);
        }
        let batch = Frame::sealed_batch(offered, count);
        let mut answers = answers.iter_mut();
        subject.turn(link, &batch, |link, frame| {
            if let Some(Seen { message_id: [epoch, id], last_word }) = self.audit.see(link, frame)
                && let Some(answer) = answers.next()
            {
                answer.set(Field::Ack(ack), epoch & 0x00ff_ffff);
                answer.set(Field::Ack(ack + 1), id);
                if stage == 0 {
                    answer.set(Field::Label, last_word);
                }
            }
        });
    }
}

impl Workload for Script {
    fn hold(&mut self, subject: &mut impl Subject, calls: usize) {
        self.held.reserve_exact(calls);
        while self.held.len() < calls {
            let places: Vec<usize> = (self.held.len()..calls).take(BATCH).collect();
            let first = self.set_up(subject, &places);
            self.held.extend((0..places.len() as u32).map(|n| first.wrapping_add(n * self.stride)));
        }
    }

    /// A round is three turns: one of Paths, one of Resvs and one of PathTears.
    #[inline]
    fn round<const N: usize>(&mut self, subject: &mut impl Subject) {
        let places: [usize; N] = array::from_fn(|_| self.random.usize(..self.held.len()));
        // Loaded together, so that the script's own cache misses overlap.
        std::hint::black_box(places.map(|place| self.held[place]));
        let (mut call, mut expected) = (self.set_up(subject, &places), Tally::default());
        for (frame, place) in self.frames[2].iter_mut().zip(places) {
            let ended = std::mem::replace(&mut self.held[place], call);
            frame.set(Field::Call, ended);
            expected.add(ended);
            call = call.wrapping_add(self.stride);
        }
        self.audit.balance.expect(2, expected);
        self.offer(subject, 2, N);
    }

    fn idle_turn(&mut self, subject: &mut impl Subject) -> bool {
        subject.turn(WEST, &[], |link, frame| _ = self.audit.see(link, frame))
    }

    fn set_thorough(&mut self, thorough: bool) {
        self.audit.set_thorough(thorough);
    }

    fn balance(&self) -> Balance {
        self.audit.balance
    }

    fn take_fault(&mut self) -> Option<anyhow::Error> {
        self.audit.first_fault.take()
    }

    fn take_excluded_time(&mut self) -> Duration {
        std::mem::take(&mut self.signing_time)
    }
}

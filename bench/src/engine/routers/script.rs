//! The order in which the neighbours send their messages.
//!
//! A round has the Paths of new calls, the Resvs for the last round's Paths, and the PathTears of held calls that are
//! chosen at random. No call has two messages in one round, so a round's messages may come in any order.

use arrayvec::ArrayVec;
use rsvpx_datapath::LinkId;
use rsvpx_ports::BATCH;
use rsvpx_wire::MessageType;

use super::audit::{RouterAudit, lsp_of};
use super::lsp::{Lsp, Router};
use crate::engine::Shape;
use crate::engine::audit::Balance;
use crate::engine::subject::Subject;
use crate::engine::workload::Workload;

const PATH: usize = 0;
const RESV: usize = 1;
const PATH_TEAR: usize = 2;
/// A neighbour sends an Ack message once it owes this many acknowledgements, and whenever the calls pause.
const ACKS_PER_MESSAGE: usize = 32;
const PREFETCH_DISTANCE: usize = 6;

#[derive(Clone, Copy)]
struct Call {
    number: u32,
    /// The identifiers of its Path, its Resv and its PathTear. A refresh repeats the identifier.
    message_ids: [u32; 3],
}

/// The frames that wait for one link's next turn.
struct Pending {
    frames: [Vec<u8>; BATCH],
    count: usize,
}

pub(in crate::engine) struct RouterScript {
    /// Whether a round has refreshes too, and is shuffled.
    is_mixed: bool,
    lsps: Vec<Lsp>,
    held: Vec<Call>,
    /// The calls whose Path has been sent, and whose Resv has not.
    unanswered: Vec<Call>,
    /// The messages of this round, each with its call.
    round: Vec<(usize, Call)>,
    pending: [Pending; 2],
    next_call: u32,
    next_message_id: u32,
    random: fastrand::Rng,
    audit: RouterAudit,
}

impl RouterScript {
    pub(in crate::engine) fn new(shape: Shape) -> Self {
        let lsps = Lsp::all(shape);
        Self {
            audit: RouterAudit::new(&lsps),
            is_mixed: shape == Shape::Mix,
            lsps,
            held: Vec::new(),
            unanswered: Vec::new(),
            round: Vec::new(),
            pending: [(); 2].map(|()| Pending { frames: Default::default(), count: 0 }),
            next_call: 0,
            next_message_id: 0,
            random: fastrand::Rng::with_seed(0),
        }
    }

    fn add_trigger(&mut self, stage: usize, mut call: Call) {
        self.next_message_id += 1;
        call.message_ids[stage] = self.next_message_id;
        self.audit.balance.expected[stage].add(call.number);
        self.round.push((stage, call));
    }

    fn take_any_held(&mut self) -> Option<Call> {
        (!self.held.is_empty()).then(|| self.held.swap_remove(self.random.usize(..self.held.len())))
    }

    fn play_round(&mut self, subject: &mut impl Subject, new_calls: usize, ended_calls: usize) {
        for _ in 0..new_calls {
            self.next_call += 1;
            self.add_trigger(PATH, Call { number: self.next_call, message_ids: [0; 3] });
        }
        while let Some(call) = self.unanswered.pop() {
            self.add_trigger(RESV, call);
        }
        for _ in 0..ended_calls {
            let Some(call) = self.take_any_held() else { break };
            self.add_trigger(PATH_TEAR, call);
        }
        for &(stage, call) in &self.round {
            match stage {
                PATH => self.unanswered.push(call),
                RESV => self.held.push(call),
                _ => {}
            }
        }
        if self.is_mixed {
            self.add_refreshes(ended_calls);
            self.random.shuffle(&mut self.round);
        }
        for position in 0..self.round.len() {
            if let Some(&(stage, call)) = self.round.get(position + PREFETCH_DISTANCE) {
                lsp_of(&self.lsps, call.number).messages[stage].prefetch();
            }
            let (stage, call) = self.round[position];
            let template = &lsp_of(&self.lsps, call.number).messages[stage];
            let link = template.from.link();
            template.write(self.pending[link.index()].next_frame(), call.number, call.message_ids[stage]);
            self.offer_if(subject, link, BATCH);
        }
        self.round.clear();
        self.finish_round(subject, ACKS_PER_MESSAGE);
    }

    /// One refresh for every three calls makes a tenth of all messages. Calls that this round answers are left alone.
    fn add_refreshes(&mut self, calls: usize) {
        let settled = self.held.len() - self.round.iter().filter(|&&(stage, _)| stage == RESV).count();
        for _ in 0..((calls + self.random.usize(..3)) / 3).min(settled) {
            self.round.push((self.random.usize(PATH..=RESV), self.held[self.random.usize(..settled)]));
        }
    }

    /// Each neighbour that owes at least `least_acks` acknowledgements sends them. Then the subject gets all waiting frames.
    fn finish_round(&mut self, subject: &mut impl Subject, least_acks: usize) {
        for router in (0..self.audit.unacknowledged.len() as u8).map(Router) {
            while self.audit.unacknowledged[usize::from(router.0)].len() >= least_acks {
                let owed = &mut self.audit.unacknowledged[usize::from(router.0)];
                let acks = owed.drain(..owed.len().min(ACKS_PER_MESSAGE));
                let frame = self.pending[router.link().index()].next_frame();
                router.write(frame, MessageType::Ack, None, |out| acks.for_each(|id| id.emit_ack(out)));
                self.offer_if(subject, router.link(), BATCH);
            }
        }
        [0, 1].into_iter().for_each(|link| self.offer_if(subject, LinkId(link), 1));
    }

    /// Gives the subject a turn with a link's frames, if at least `least_frames` wait.
    #[inline]
    fn offer_if(&mut self, subject: &mut impl Subject, link: LinkId, least_frames: usize) {
        let pending = &mut self.pending[link.index()];
        if pending.count >= least_frames {
            let batch: ArrayVec<_, BATCH> =
                pending.frames[..std::mem::take(&mut pending.count)].iter().map(Vec::as_slice).collect();
            subject.turn(link, &batch, |link, frame| _ = self.audit.see(&self.lsps, link, frame));
        }
    }
}

impl Pending {
    fn next_frame(&mut self) -> &mut Vec<u8> {
        self.count += 1;
        &mut self.frames[self.count - 1]
    }
}

impl Workload for RouterScript {
    fn hold(&mut self, subject: &mut impl Subject, calls: usize) {
        while self.held.len() < calls {
            self.play_round(subject, (calls - self.held.len() - self.unanswered.len()).min(BATCH), 0);
        }
        // Every later round finds as many calls to answer as it starts.
        self.play_round(subject, BATCH, 0);
    }

    fn round<const N: usize>(&mut self, subject: &mut impl Subject) {
        self.play_round(subject, N, N);
    }

    fn idle_turn(&mut self, subject: &mut impl Subject) -> bool {
        self.finish_round(subject, 1);
        subject.turn(LinkId(0), &[], |link, frame| _ = self.audit.see(&self.lsps, link, frame))
    }

    fn set_thorough(&mut self, thorough: bool) {
        self.audit.is_thorough = thorough;
    }

    fn balance(&self) -> Balance {
        self.audit.balance
    }

    fn take_fault(&mut self) -> Option<anyhow::Error> {
        self.audit.first_fault.take()
    }
}

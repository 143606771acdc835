//! From the second stage to the third: the state machine decides, and the assembler writes the frames.

use rsvpx_wire::{Class, Header, Label, Message, MessageType};

use super::core::Core;
use crate::assemble::{Addressing, DecisionSources, OnwardPath, OnwardResv, Outgoing, send_path_tear, send_resv};
use crate::counters::DropCause;
use crate::dispatch::Inbound;
use crate::process::{Decision, MessageVerdict, RareDecision, Role, StateMachine, Unhandled};
use crate::services::arrival::Arrival;
use crate::services::peers::Peers;
use crate::services::rings::Handoff;
use crate::services::shared::Shared;
use crate::tables::neighbors::{NeighborKey, Support};
use crate::tables::state::EntryId;

impl<R: Role> Core<R> {
    /// Runs the state machine for a received message, and assembles what it decides to send.
    #[inline(always)]
    pub fn run_machine(&mut self, inbound: &Inbound<'_>, message: &Message<'_>) -> Result<(), Unhandled> {
        let MessageVerdict { accepted_from, outcome } = self.machine.process(inbound, message);
        if let Some(neighbor) = accepted_from {
            self.acknowledge(neighbor, inbound, message);
        }
        self.carry_out_for(message);
        outcome
    }

    /// Learns what a sound message shows of its sender, and owes the sender any acknowledgement that it asks for.
    #[inline(always)]
    pub fn acknowledge(&mut self, sender: NeighborKey, inbound: &Inbound<'_>, message: &Message<'_>) {
        let is_capable = inbound.header.refresh_reduction_capable();
        self.assembler.heard(sender, inbound.arrival.source_mac, is_capable, message.message_id());
    }

    /// Has `work` change the state machine, and assembles what that decides to send. `received` is the message that
    /// the work is about, if there is one.
    pub fn with_machine<T>(
        &mut self,
        received: Option<&Message<'_>>,
        work: impl FnOnce(&mut StateMachine<R>) -> T,
    ) -> T {
        let result = work(&mut self.machine);
        self.carry_out(received);
        result
    }

    /// Usually the only decision is that the message goes on. That one is carried out inline, where the compiler still
    /// knows the message's layout. At a merge point, one Path can make another go on.
    #[inline(always)]
    fn carry_out_for(&mut self, message: &Message<'_>) {
        let mut done = 1;
        match (message.kind(), self.machine.decisions().first()) {
            (MessageType::Path, Some(&Decision::Path { id, is_trigger, route }))
                if let Some(runs) = message.runs()
                    && (!R::IS_CONTROL_THREAD || self.machine.state()[id].stored.path_bytes() == message.state()) =>
            {
                self.send_path(id, is_trigger, OnwardPath::new(message, runs, route));
            }
            (MessageType::Resv, Some(&Decision::Resv { id, is_trigger, upstream_label: None })) => {
                self.send_resv(id, is_trigger, None, message.raw(Class::ResvConfirm));
            }
            (MessageType::PathTear, Some(&Decision::PathTear { id })) => {
                send_path_tear(&mut self.assembler, &self.machine.state()[id], message.passed_on());
            }
            _ => done = 0,
        }
        if self.machine.decisions().len() > done {
            std::hint::cold_path();
            self.carry_out_from(done, Some(&message.anew()));
        }
        self.machine.close_decisions();
    }

    fn carry_out(&mut self, received: Option<&Message<'_>>) {
        self.carry_out_from(0, received);
        self.machine.close_decisions();
    }

    /// The assembler's report on one decision may lead the state machine to add another.
    #[inline(never)]
    fn carry_out_from(&mut self, mut position: usize, received: Option<&Message<'_>>) {
        while let Some(&decision) = self.machine.decisions().get(position) {
            position += 1;
            let sources = sources_of(&self.shared, &self.machine, received);
            match decision {
                Decision::Path { id, is_trigger, route } => {
                    let sent = self.assembler.any_path(sources, id, is_trigger, route);
                    self.machine.note_path_sent(id, is_trigger, sent);
                    self.machine.hasten_recovery(id);
                }
                Decision::Resv { id, is_trigger, upstream_label } => {
                    let resv = received.filter(|message| message.kind() == MessageType::Resv);
                    self.send_resv(
                        id,
                        is_trigger,
                        upstream_label,
                        resv.map_or(&[], |resv| resv.raw(Class::ResvConfirm)),
                    );
                }
                Decision::PathTear { id } => {
                    let passed_on = sources.received(MessageType::PathTear).map(Message::passed_on);
                    send_path_tear(&mut self.assembler, &sources.state[id], passed_on.unwrap_or_default());
                }
                Decision::Rare(rare) => self.carry_out_rare(rare, received),
            }
        }
    }

    #[inline(always)]
    fn send_path(&mut self, id: EntryId, is_trigger: bool, path: OnwardPath<'_>) {
        let sent = self.assembler.path(sources_of(&self.shared, &self.machine, None), id, is_trigger, path);
        self.machine.note_path_sent(id, is_trigger, sent);
    }

    #[inline(always)]
    fn send_resv(&mut self, id: EntryId, is_trigger: bool, upstream_label: Option<Label>, confirm: &[u8]) {
        let (state, holds) = (self.machine.state(), self.machine.holds());
        let sent = send_resv(
            &mut self.assembler,
            &state[id],
            &OnwardResv { state, holds, id, is_trigger, upstream_label, confirm },
        );
        self.machine.note_resv_sent(id, is_trigger, sent);
    }

    #[inline(never)]
    fn carry_out_rare(&mut self, decision: RareDecision, received: Option<&Message<'_>>) {
        let (sources, assembler) = (sources_of(&self.shared, &self.machine, received), &mut self.assembler);
        match decision {
            RareDecision::ResvTear { id, withdrawn } => {
                let sent = assembler.resv_tear(sources, id, withdrawn);
                self.machine.note_resv_tear_sent(id, sent);
            }
            RareDecision::BackupPath { id } => {
                assembler.backup_path(sources, id);
                self.machine.note_backup_path_sent(id);
            }
            RareDecision::BackupPathTear { id, bypass } => assembler.backup_path_tear(sources, id, bypass),
            RareDecision::RecoveryPath { id } => assembler.recovery_path(&sources.state[id]),
            RareDecision::ResvTearConf { to } => assembler.resv_tear_conf(sources, to),
            RareDecision::Error { to, subject, error } => assembler.error(sources, to, subject, error),
            RareDecision::Notify { to, subject, error } => assembler.notify(sources, to, subject, error),
            RareDecision::PassPathErr { to } => assembler.pass_path_err(sources, to),
            RareDecision::PassResvErr { to, id, descriptor } => assembler.pass_resv_err(sources, to, id, descriptor),
            RareDecision::Summarize { to, sent } => assembler.summarize(to, sent),
            RareDecision::StopMessageIds { to } => assembler.note_support(to, Support::REJECTING),
            RareDecision::LearnMac { of, mac } => assembler.note_mac(of, mac),
            RareDecision::ReportNacks => self.report_nacks(received),
            RareDecision::HandOver { id } => self.hand_over_session(id),
        }
    }

    /// Only the control thread can find state by its identifier. A NACK that finds no room in the ring comes again.
    fn report_nacks(&mut self, received: Option<&Message<'_>>) {
        let (epoch, control_thread) = (self.shared.message_ids.epoch, self.shared.control_thread());
        for nack in received.into_iter().flat_map(Message::nacks).filter(|nack| nack.epoch() == epoch) {
            if R::IS_CONTROL_THREAD {
                self.machine.parts().role.note_nack(nack.id);
            } else if self.rings.has_room(control_thread) {
                self.hand_off(control_thread, Handoff::Nack(nack.id), &[]);
            }
        }
    }

    pub(super) fn on_timer(&mut self, id: EntryId) {
        let is_alive = self.machine.on_timer(id, &mut |neighbor| self.assembler.capabilities(neighbor));
        self.carry_out(None);
        if is_alive {
            self.machine.on_path_timer(id, &mut |neighbor| self.assembler.capabilities(neighbor));
            self.carry_out(None);
        }
    }

    /// Routes a message that is addressed to another node, as it is.
    #[cold]
    pub(super) fn route_unprocessed(&mut self, arrival: &Arrival, message: Header<'_>) -> Result<(), DropCause> {
        let Arrival { source, destination, .. } = *arrival;
        let (neighbor, ttl) = self.machine.next_ip_hop(arrival, destination, message)?;
        let addressing = Addressing::Beyond { source, destination, ttl, router_alert: false };
        self.assembler.send_sealed(Outgoing { kind: message.kind(), neighbor, addressing }, message.bytes());
        Ok(())
    }

    /// Sends on a probe that only passes through. Returns false for any other message.
    #[cold]
    pub fn relay_probe(&mut self, arrival: &Arrival, message: &Message<'_>) -> bool {
        let is_notify = message.kind() == MessageType::Notify;
        let Some((name, mut probe)) = is_notify.then(|| self.machine.passing_probe(arrival, message)).flatten() else {
            return false;
        };
        let (settings, admission) = (&self.shared.settings, self.machine.admission());
        if let Some(link) =
            Peers::new(settings, self.machine.routing()).advance(&mut probe, |link| admission.free_bandwidth(link))
        {
            self.assembler.notify_peer(link, Some(name), |out| probe.emit(settings.enterprise, out));
        }
        true
    }
}

#[inline(always)]
fn sources_of<'a, R: Role>(
    shared: &'a Shared,
    machine: &'a StateMachine<R>,
    received: Option<&'a Message<'a>>,
) -> DecisionSources<'a> {
    let extensions = if R::IS_CONTROL_THREAD { machine.path_extensions() } else { None };
    DecisionSources { shared, state: machine.state(), holds: machine.holds(), extensions, received }
}

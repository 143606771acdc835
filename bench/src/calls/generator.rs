//! One trial, with no I/O and no clock: frames and the time go in, frames come out.

use std::time::Duration;

use rsvpx_wire::{Datagram, Header, Malformed, Message, MessageId, MessageType, SubMessages};

use super::arp::Arp;
use super::ends::Ends;
use super::link::{Peer, Receipt};
use super::tally::Tally;
use super::{Failure, Load, Rate, Sample, Setup, Side, Trial, Verdict};

/// Each turn is [`receive`](Self::receive) for the frames that wait, [`advance`](Self::advance) and
/// [`transmit`](Self::transmit). Times count from the start of the trial, and never go back.
pub struct Generator {
    ends: Ends,
    tally: Tally,
    asked_rate: Option<Rate>,
    interrupted: bool,
    /// Taken once the last call has started: the holding and draining after that are no part of the load.
    line_rate_share: Option<f64>,
}

impl Generator {
    /// Trials through one device need different numbers, by which they know each other's leftovers.
    pub fn new(setup: &Setup, load: &Load, trial_number: u16) -> anyhow::Result<Self> {
        load.validate()?;
        Ok(Self {
            ends: Ends::new(setup, load, trial_number)?,
            tally: Tally::default(),
            asked_rate: load.rate.filter(|_| setup.head.is_some()),
            interrupted: false,
            line_rate_share: None,
        })
    }

    pub fn receive(&mut self, side: Side, frame: &[u8], now: Duration) {
        let Some(link) = self.ends.link(side) else { return };
        let datagram = Datagram::parse(frame);
        if matches!(datagram, Err(Malformed::NotRsvp)) {
            if let Some(reply) = Arp::parse(frame).and_then(|arp| arp.reply(&link.station)) {
                link.send_frame(&reply);
            }
        } else if frame.starts_with(&link.station.mac.0) {
            link.count_received(frame);
            if let Err(fault) = datagram.and_then(|datagram| self.receive_datagram(side, &datagram, now)) {
                self.count_malformed(fault);
            }
        }
    }

    fn receive_datagram(&mut self, side: Side, datagram: &Datagram<'_>, now: Duration) -> Result<(), Malformed> {
        let header = Header::parse_whole(datagram.payload)?;
        let shows_support = header.refresh_reduction_capable();
        if header.kind() != MessageType::Bundle {
            return self.receive_message(side, datagram, header, shows_support, now);
        }
        self.tally.counts.bundles_received += 1;
        for inner in SubMessages::parse(header)? {
            if let Err(fault) = self.receive_message(side, datagram, inner?, shows_support, now) {
                self.count_malformed(fault);
            }
        }
        Ok(())
    }

    fn receive_message(
        &mut self,
        side: Side,
        datagram: &Datagram<'_>,
        header: Header<'_>,
        shows_support: bool,
        now: Duration,
    ) -> Result<(), Malformed> {
        // Hellos belong to no call, and routers are known to send them with wrong checksums.
        let Some(link) = self.ends.link(side).filter(|_| header.kind() != MessageType::Hello) else { return Ok(()) };
        let message = Message::parse(header)?;
        let address = message.hop().map_or(datagram.source, |hop| hop.address);
        let from = Peer { address, mac: datagram.source_mac, vlan: datagram.vlan };
        link.heard_from(from, shows_support);
        if let Some(id) = message.message_id().filter(|id| id.ack_desired()) {
            link.owe(Receipt::Ack(id));
        }
        if message.kind() == MessageType::Srefresh {
            // We keep no identifiers, so we ask for the whole messages (RFC 2961, 5.4).
            message.objects().flat_map(MessageId::listed).for_each(|id| link.owe(Receipt::Nack(id)));
        }
        self.ends.receive(side, &message, from, now, &mut self.tally);
        Ok(())
    }

    fn count_malformed(&mut self, fault: Malformed) {
        let is_checksum = matches!(fault, Malformed::Checksum(_) | Malformed::IpChecksum);
        self.tally.fault(if is_checksum { Failure::BadChecksum } else { Failure::Malformed });
    }

    /// Does a bounded share of what is due. Once a second it returns how that second went.
    pub fn advance(&mut self, now: Duration) -> Option<Sample> {
        let sample = self.tally.sample_if_due(now);
        if self.line_rate_share.is_none()
            && let Some(span) = self.ends.final_span().filter(|&span| span <= now)
        {
            // A closed loop's span ends as its last calls start, before their frames have left.
            self.line_rate_share = self.ends.line_rate_share(if self.asked_rate.is_some() { span } else { now });
        }
        self.ends.advance(now, &mut self.tally);
        sample
    }

    /// Hands every waiting frame to `send`, which says whether it took the frame.
    pub fn transmit(&mut self, mut send: impl FnMut(Side, &[u8]) -> bool) {
        for side in [Side::Tail, Side::Head] {
            if let Some(link) = self.ends.link(side) {
                link.transmit(|frame| send(side, frame));
            }
        }
    }

    /// When [`Self::advance`] next has work, unless a frame comes first. It may lie in the past.
    pub fn next_deadline(&self) -> Option<Duration> {
        self.ends.next_deadline()
    }

    /// Starts no more calls, and tears down those under way. Turns must go on until the trial is finished.
    pub fn stop(&mut self) {
        if self.is_finished() {
            return;
        }
        match &mut self.ends {
            Ends::Head(head) | Ends::Both(head, _) => {
                self.interrupted = true;
                head.stop();
            }
            Ends::Tail(_, visitors) => {
                self.interrupted = visitors.has_end();
                visitors.stop();
            }
        }
    }

    pub fn is_finished(&self) -> bool {
        match &self.ends {
            Ends::Head(head) | Ends::Both(head, _) => head.is_finished(),
            Ends::Tail(_, visitors) => visitors.is_finished(),
        }
    }

    /// `receive_drops` are the frames that were lost because the generator did not collect them in time.
    pub fn finish(mut self, now: Duration, receive_drops: u64) -> Trial {
        self.tally.finish(now);
        let (offering, cut_short) = match &self.ends {
            Ends::Head(head) | Ends::Both(head, _) => (head.schedule.span(), !head.is_finished()),
            Ends::Tail(_, visitors) => (visitors.span(), visitors.expects_more(&self.tally)),
        };
        // A device that is still working off a backlog has not completed its calls at the offered rate.
        let completing = offering.max(self.tally.last_established);
        let offering = if self.asked_rate.is_some() { offering } else { completing };

        let mut counts = self.tally.counts;
        counts.generator_drops = receive_drops;
        for side in [Side::Head, Side::Tail] {
            let Some(link) = self.ends.link(side) else { continue };
            counts.bundles_sent += link.counters.bundles_sent;
            counts.generator_drops += link.counters.frames_unsent;
        }

        let failures = self.tally.failures();
        let verdict = if self.interrupted || cut_short || counts.in_flight() > 0 {
            Verdict::Unfinished
        } else if counts.generator_fell_behind() {
            Verdict::Invalid
        } else if counts.was_held_back() || failures.values().any(|&count| count > 0) {
            Verdict::Failed
        } else {
            Verdict::Passed
        };
        Trial {
            verdict,
            elapsed: now,
            asked_rate: self.asked_rate,
            offered_rate: Rate::of(counts.offered, offering),
            completed_rate: Rate::of(counts.completed, completing),
            line_rate_share: self.line_rate_share.or_else(|| self.ends.line_rate_share(completing)),
            latency: self.tally.latency(),
            counts,
            failures,
            errors: self.tally.errors(),
            samples: self.tally.samples,
            standing: self.tally.standing,
        }
    }
}

//! The Integrity Challenges that this switch has sent (RFC 2747, 4.3).
//!
//! A rightly signed message with an old sequence number is a replay, or comes from a neighbour that has restarted.
//! Only the neighbour can tell which, by signing a cookie that nobody could foresee.

use std::time::Duration;

use rsvpx_datapath::services::guard::Doubt;
use rsvpx_datapath::time::Time;
use rsvpx_wire::Challenge;

/// A Challenge is sent three times, this far apart, and its Response counts for one more such time.
const REPEAT_AFTER: Duration = Duration::from_secs(1);
const TRANSMISSIONS: u8 = 3;

struct Handshake {
    doubt: Doubt,
    challenge: Challenge,
    /// The highest sequence number that had been taken before the first Challenge.
    highest: u64,
    transmissions: u8,
    due: Time,
}

/// At most one handshake for each key is under way.
#[derive(Default)]
pub(crate) struct Handshakes(Vec<Handshake>);

impl Handshakes {
    pub(crate) fn next_deadline(&self) -> Time {
        self.0.iter().map(|it| it.due).min().unwrap_or(Time::NEVER)
    }

    /// `secret` is known to this run of the switch alone.
    pub(crate) fn begin(&mut self, doubt: Doubt, secret: u64, now: Time) {
        if !self.0.iter().any(|it| it.doubt.key.shares_window_with(&doubt.key)) {
            let challenge = Challenge { key_id: doubt.key_id, cookie: doubt.key.cookie(secret, now) };
            self.0.push(Handshake { highest: doubt.key.highest_taken(), doubt, challenge, transmissions: 0, due: now });
        }
    }

    /// The Challenges to send now.
    pub(crate) fn take_due(&mut self, now: Time) -> Vec<(Doubt, Challenge)> {
        self.0.retain(|it| it.transmissions < TRANSMISSIONS || now < it.due);
        let send = |it: &mut Handshake| {
            (it.transmissions, it.due) = (it.transmissions + 1, now + REPEAT_AFTER);
            (it.doubt.clone(), it.challenge)
        };
        self.0.iter_mut().filter(|it| it.due <= now).map(send).collect()
    }

    pub(crate) fn is_own(&self, challenge: Challenge) -> bool {
        self.0.iter().any(|it| it.challenge.cookie == challenge.cookie)
    }

    /// Ends the handshake whose Challenge a Response returns, if `sequence_by` finds the Response signed with that
    /// handshake's key. Returns whether there was one.
    pub(crate) fn conclude(&mut self, returned: Challenge, sequence_by: impl FnOnce(&Doubt) -> Option<u64>) -> bool {
        let Some(position) = self.0.iter().position(|it| it.challenge == returned) else { return false };
        let Some(sequence) = sequence_by(&self.0[position].doubt) else { return false };
        let Handshake { doubt, highest, .. } = self.0.swap_remove(position);
        doubt.key.resynchronize(sequence, highest);
        true
    }
}

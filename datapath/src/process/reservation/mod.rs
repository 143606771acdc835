//! The life of a [`Reservation`]. Each step is one function here, with one arm for each kind of reservation.
//!
//! | Step | When |
//! | --- | --- |
//! | `admit` | A new Path takes its resources |
//! | `confirm`, then `activate` | A Resv makes them final, and then traffic may use them |
//! | `can_modify`, then `modify` | A changed Path asks for more or less |
//! | `unconfirm` | The reservation state ends, and the path state stays |
//! | `release` | The connection ends |

mod backup;
mod bandwidth;
mod circuit;
mod class_type;
mod guarantee;
mod hold;
mod holding;
mod soft_preemption;
mod window;

use rsvpx_admission::Bandwidth;
use rsvpx_wire::{ErrorCode, Label, Message, Object, Style, TokenBucket, Traffic};

use self::guarantee::Guarantee;
use super::machine::StateMachine;
use super::plan::{Plan, ReservationRequest};
use super::role::Role;
use crate::tables::connection::{Circuit, Claim, Connection, Phase, Reservation};
use crate::tables::connectivity::{Direction, FabricChannel};
use crate::tables::state::{Entry, EntryId};
use crate::tables::stored::ResvObjects;

/// What a Resv asks of a reservation.
#[derive(Clone, Copy)]
pub(super) struct ResvTerms<'a> {
    pub(super) style: Style,
    pub(super) label: Option<Label>,
    pub(super) traffic: Traffic,
    pub(super) objects: ResvObjects<'a>,
}

impl ResvTerms<'_> {
    /// The token bucket, if the terms suit a connection that carries packets.
    #[inline(always)]
    fn of_packets(&self, connection: &Connection) -> Result<TokenBucket, ErrorCode> {
        let Traffic::Packets(bucket) = self.traffic else { return Err(ErrorCode::BAD_FLOWSPEC) };
        if connection.options.label && !matches!(self.label, Some(label) if label.is_assignable_mpls()) {
            std::hint::cold_path();
            return Err(ErrorCode::UNACCEPTABLE_LABEL);
        }
        Ok(bucket)
    }
}

/// What is left to do for a confirmed reservation once the connection is in the fabric.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum Activation {
    Nothing,
    GiveGuarantee(Guarantee),
    /// A protected LSP may have a guarantee too.
    SelectBypass(Option<Guarantee>),
    OpenWindow,
    /// The NHOP has chosen another channel than this one. Only once no cross-connect leads here may others take it.
    FreeOutlet(FabricChannel),
}

impl<R: Role> StateMachine<R> {
    /// After a refusal, [`Self::release`] frees whatever part has been taken.
    #[inline(always)]
    pub(super) fn admit(&mut self, id: EntryId, plan: &Plan, path: &Message<'_>) -> Result<(), ErrorCode> {
        match plan.request {
            ReservationRequest::Bandwidth => self.change_claim(id, plan.claim()),
            ReservationRequest::DelayBound => self.admit_delay_bound(id, plan.claim(), &path.anew()),
            ReservationRequest::Window => self.admit_window(id, plan.claim(), plan.next(), &path.anew()),
            ReservationRequest::Circuit { port, width } => self.admit_circuit(id, port, width, plan.onward, path),
        }
    }

    /// Sets `activation` if anything is left for [`Self::activate`] to do. A refusal changes nothing.
    ///
    /// An activation is large, so it is written in place: returning one would cost every call its copies.
    #[inline(always)]
    pub(super) fn confirm(
        &mut self,
        id: EntryId,
        terms: ResvTerms<'_>,
        activation: &mut Activation,
    ) -> Result<(), ErrorCode> {
        let (connection, shared) = (&self.state[id].connection, terms.style == Style::SharedExplicit);
        match connection.reservation {
            Reservation::Bandwidth | Reservation::DelayBound => self.confirm_claim(id, terms, activation),
            Reservation::Protected(_) => {
                std::hint::cold_path();
                self.confirm_claim(id, terms, activation)?;
                let guarantee = if let Activation::GiveGuarantee(it) = *activation { Some(it) } else { None };
                *activation = Activation::SelectBypass(guarantee);
                Ok(())
            }
            Reservation::Window { .. } => {
                terms.of_packets(connection)?;
                *activation = Activation::OpenWindow;
                self.confirm_window(id, shared, terms.objects.passed_on)
            }
            Reservation::Circuit(circuit) => {
                if let Some(replaced) = self.confirm_circuit(id, circuit, terms.objects.flowspec, terms.label)? {
                    *activation = Activation::FreeOutlet(replaced);
                }
                Ok(())
            }
            Reservation::Merged { .. } => Err(ErrorCode::NO_SENDER_INFORMATION),
        }
    }

    #[inline(always)]
    fn confirm_claim(
        &mut self,
        id: EntryId,
        terms: ResvTerms<'_>,
        activation: &mut Activation,
    ) -> Result<(), ErrorCode> {
        let (connection, shared) = (&self.state[id].connection, terms.style == Style::SharedExplicit);
        let bucket = terms.of_packets(connection)?;
        let bandwidth = Bandwidth::from_bytes_per_second(bucket.reserved_rate()).max(connection.requested);
        if !self.shared.has_schedulers() {
            return self.take_label_and_bandwidth(id, bandwidth, shared);
        }
        let ResvObjects { flowspec, passed_on, .. } = terms.objects;
        self.confirm_with_scheduler(
            id,
            (bandwidth, shared),
            (flowspec, passed_on, terms.objects.recorded_route),
            activation,
        )
    }

    #[cold]
    fn confirm_with_scheduler(
        &mut self,
        id: EntryId,
        (bandwidth, shared): (Bandwidth, bool),
        (flowspec, passed_on, recorded_route): (&[u8], &[u8], &[u8]),
        activation: &mut Activation,
    ) -> Result<(), ErrorCode> {
        let Some(Traffic::Packets(bucket)) = Object::from_checked(flowspec).and_then(Traffic::parse) else {
            return Err(ErrorCode::BAD_FLOWSPEC);
        };
        let style = if shared { Style::SharedExplicit } else { Style::FixedFilter };
        let guarantee =
            self.prepare_guarantee(id, bucket, style, ResvObjects { flowspec, recorded_route, passed_on })?;
        self.take_label_and_bandwidth(id, bandwidth, shared)
            .inspect_err(|_| self.give_back(id, guarantee.and_then(Guarantee::hold)))?;
        *activation = guarantee.map_or(Activation::Nothing, Activation::GiveGuarantee);
        Ok(())
    }

    #[cold]
    pub(super) fn activate(&mut self, id: EntryId, activation: &Activation) {
        match *activation {
            Activation::Nothing => {}
            Activation::GiveGuarantee(guarantee) => self.give_guarantee(id, guarantee),
            Activation::SelectBypass(guarantee) => {
                if let Some(guarantee) = guarantee {
                    self.give_guarantee(id, guarantee);
                }
                self.state[id].connection.resv_unsent |= self.review_backup(id);
            }
            Activation::OpenWindow => self.admit_timed_traffic(id),
            Activation::FreeOutlet(outlet) => self.shared.connectivity.release(outlet, Direction::Out),
        }
    }

    /// Whether [`Self::modify`] can serve a changed Path. Otherwise the connection must be set up afresh.
    pub(super) fn can_modify(&self, id: EntryId, plan: &Plan, path: &Message<'_>) -> bool {
        let Entry { connection, stored, .. } = &self.state[id];
        let is_same_kind = match connection.reservation {
            Reservation::Bandwidth | Reservation::Protected(_) => plan.request == ReservationRequest::Bandwidth,
            Reservation::DelayBound => plan.request == ReservationRequest::DelayBound,
            Reservation::Window { .. } | Reservation::Merged { .. } => false,
            Reservation::Circuit(circuit @ Circuit { inlet, .. }) => {
                plan.request == ReservationRequest::Circuit { port: inlet.port, width: inlet.width }
                    && self.may_keep_outlet(circuit, plan.onward)
            }
        };
        is_same_kind
            && plan.options.label == connection.options.label
            && circuit::name_the_same_labels(&stored.path(), path)
    }

    /// A refusal changes nothing.
    pub(super) fn modify(&mut self, id: EntryId, plan: &Plan, path: &Message<'_>) -> Result<(), ErrorCode> {
        let Entry { connection, stored, .. } = &self.state[id];
        let claim = match connection.phase {
            Phase::Established => Claim {
                bandwidth: plan.bandwidth.max(stored.resv().rate()),
                shared: connection.claim.shared,
                ..plan.claim()
            },
            _ => plan.claim(),
        };
        match connection.reservation {
            Reservation::Bandwidth | Reservation::Protected(_) => self.revise_claim(id, claim),
            Reservation::DelayBound => self.modify_delay_bound(id, claim, path),
            Reservation::Window { .. } => Err(ErrorCode::SERVICE_UNSUPPORTED),
            Reservation::Circuit(_) | Reservation::Merged { .. } => Ok(()),
        }
    }

    /// Gives back what the Resv has added to the Path's reservation.
    pub(super) fn unconfirm(&mut self, id: EntryId) {
        self.shrink_claim(id, self.state[id].connection.requested);
        match self.state[id].connection.reservation {
            Reservation::Bandwidth | Reservation::Protected(_) | Reservation::Window { .. } => self.drop_any_hold(id),
            Reservation::DelayBound => self.shut_hold(id),
            Reservation::Circuit(_) | Reservation::Merged { .. } => {}
        }
    }

    #[inline(always)]
    pub(super) fn release(&mut self, id: EntryId) {
        match self.state[id].connection.reservation {
            Reservation::Bandwidth | Reservation::DelayBound => {
                self.release_claim(id);
                self.drop_any_hold(id);
            }
            Reservation::Protected(_) => self.release_protected(id),
            Reservation::Window { .. } => {
                self.drop_any_hold(id);
                self.release_window(id);
            }
            Reservation::Circuit(circuit) => self.release_circuit(id, circuit),
            Reservation::Merged { .. } => {}
        }
    }
}

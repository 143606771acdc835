//! What the switch does with each message, judged from outside in virtual time.

mod calls;
mod circuits;
mod control_thread;
mod damage;
mod kit;
mod random;
mod reliability;
mod reservations;
mod routes;
mod soft_state;
mod transport;
mod tshark;

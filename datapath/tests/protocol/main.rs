//! What the switch does with each message, judged from outside in virtual time.

mod calls;
mod circuits;
mod control_thread;
mod damage;
mod delay_bounds;
mod fabric;
mod head_end;
mod kept_tunnels;
mod kit;
mod orders;
mod policing;
mod random;
mod reliability;
mod repair;
mod reservations;
mod routes;
mod soft_state;
mod transport;
mod tshark;

//! Keeping a tunnel on a good path. The tests play the routers and the IGP, so the database is as stale as they like.

mod auto_bandwidth;
mod network;
mod recovery;
mod reoptimization;
mod requests;

//! The rows of the duty table that a worker and the control thread have alike.

use std::time::Duration;

use super::turn::Pipeline;
use crate::services::duties::Duty;
use crate::services::walk::TableWalk;
use crate::time::Time;

/// These two limits bound the work of one turn.
const BATCHES_PER_TURN: usize = 4;
const TIMERS_PER_TURN: usize = 64;
/// Nothing wakes a writer when a full ring has room again, so the writer looks again after this.
pub const RING_RETRY: Duration = Duration::from_micros(50);

/// Reads what other threads have handed to this one.
pub const fn handoffs<P: Pipeline>() -> Duty<P> {
    Duty {
        deadline: |thread| if thread.core().rings.has_unread() { thread.core().now() } else { Time::NEVER },
        run: |thread| {
            let mut has_read = false;
            for _ in 0..BATCHES_PER_TURN {
                let Some(batch) = thread.core().rings.next_batch() else { break };
                thread.core_mut().assembler.catch_up();
                thread.read(&batch);
                thread.core().rings.send_back(batch);
                has_read = true;
            }
            has_read
        },
    }
}

/// Refreshes and expires soft state.
pub const fn timers<P: Pipeline>() -> Duty<P> {
    Duty {
        deadline: |thread| thread.core().machine.next_timer(),
        run: |thread| {
            let (core, mut has_fired) = (thread.core_mut(), false);
            for _ in 0..TIMERS_PER_TURN {
                let Some(id) = core.machine.pop_due_timer() else { break };
                core.on_timer(id);
                has_fired = true;
            }
            has_fired
        },
    }
}

/// Ends or moves connections after the network has changed, and tells the neighbours on a link that is back.
pub const fn repair<P: Pipeline>() -> Duty<P> {
    Duty {
        deadline: |thread| thread.core().repair.next_deadline().min(thread.core().machine.next_untold_end()),
        run: |thread| {
            let core = thread.core_mut();
            let is_due = core.repair.next_deadline() <= core.now();
            if is_due {
                let mut repair = core.repair;
                repair.run(core);
                core.repair = repair;
            }
            let has_untold_ends = core.machine.next_untold_end() <= core.now();
            if has_untold_ends {
                core.tell_untold_ends();
            }
            is_due || has_untold_ends
        },
    }
}

/// Takes this thread's steps in the table walks.
pub const fn walks<P: Pipeline>() -> Duty<P> {
    Duty {
        deadline: |thread| {
            let core = thread.core();
            let can_go_on = |walk: &TableWalk| walk.thread == core.thread || core.rings.has_room(walk.thread);
            let due = |walk: &TableWalk| if can_go_on(walk) { core.now() } else { core.now() + RING_RETRY };
            core.walks.iter().map(|walk| due(walk)).min().unwrap_or(Time::NEVER)
        },
        run: |thread| {
            if thread.core().walks.is_empty() {
                return false;
            }
            let (has_got_on, ended) = thread.core_mut().run_walk();
            if let Some(visitor) = ended {
                thread.conclude_walk(visitor);
            }
            has_got_on
        },
    }
}

/// Sends the acknowledgements, retransmissions and Bundles that are due. This must follow every duty that sends.
pub const fn assembler<P: Pipeline>() -> Duty<P> {
    Duty {
        deadline: |thread| thread.core().assembler.next_deadline(),
        run: |thread| {
            thread.core_mut().assembler.finish_turn();
            false
        },
    }
}

/// Gives the other threads what this turn has freed, and comes back soon while handoffs wait for room in a ring.
pub const fn settlement<P: Pipeline>() -> Duty<P> {
    Duty {
        deadline: |thread| {
            let core = thread.core();
            if core.rings.has_unsent() || core.is_congested() { core.now() + RING_RETRY } else { Time::NEVER }
        },
        run: |thread| {
            thread.core_mut().parts().admission.finish_turn();
            false
        },
    }
}

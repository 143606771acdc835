//! Queues, schedulers and delay bounds in a file.

use std::time::Duration;

use rsvpx_admission::{QueueShape, Resizing, Size};
use rsvpx_daemon::config::Config;
use rsvpx_datapath::{Scheduling, Settings};

const LINK: &str = "router_id = '192.0.2.1'\n[[link]]\ninterface = 'eth1'\nbandwidth = '100Mbps'";
const QUEUE: &str = "[[link.queue]]\ndelay = '20ms'\nrate = '20Mbps'";

fn settings(text: &str) -> Settings {
    Config::parse("file", text).unwrap().settings(None, |_| None).unwrap()
}

#[test]
fn the_keys_reach_the_settings() {
    let queued = settings(&format!("processing_delay = '2ms'\nshrink_below = '10%'\ngrow_above = 90\n{LINK}\n{QUEUE}"));
    let shape = QueueShape { delay: Duration::from_millis(20), rate: "20Mbps".parse().unwrap() };
    assert_eq!(queued.links[0].scheduling, Scheduling::Queues(vec![shape]));
    assert_eq!(queued.service(queued.links[0].bandwidth).buffer(shape), Size(45_000));
    assert_eq!(queued.resizing, Some(Resizing { shrink_below: 10, grow_above: 90 }));
    let timed = settings(&format!("queue_resizing = false\nenterprise_number = 9\n{LINK}\nscheduler = 'deadline'"));
    assert_eq!((&timed.links[0].scheduling, timed.resizing, timed.enterprise.0), (&Scheduling::Deadline, None, 9));
}

#[test]
fn what_cannot_work_is_refused_at_its_key() {
    let queue = |from: &str, to: &str| format!("{LINK}\n{}", QUEUE.replace(from, to));
    let tunnel = |keys: &str| format!("[[tunnel]]\ndestination = '192.0.2.9'\n{keys}");
    for (text, key, problem) in [
        (queue("20ms", "1.5ms"), "link.queue.delay", "take 2.14ms"),
        (queue("20ms", "2min"), "link.queue.delay", "at most 60s"),
        (queue("20Mbps", "100Mbps"), "link.queue.rate", "leaves 99Mbps"),
        (queue("20Mbps", "0"), "link.queue.rate", "never send"),
        (format!("{LINK}\n{}", [QUEUE; 9].join("\n").replace("20M", "5M")), "link.queue.delay", "at most 8"),
        (format!("[[link]]\ninterface = 'eth1'\n{QUEUE}"), "link.interface", "needs the link's rate"),
        (format!("{LINK}\nscheduler = 'deadline'\n{QUEUE}"), "link.scheduler", "has no queues"),
        (format!("{LINK}\nscheduler = 'queues'"), "link.scheduler", "has no queue;"),
        (format!("{LINK}\nscheduler = 'dealine'"), "link.scheduler", "did you mean \"deadline\""),
        ("shrink_below = '90%'".into(), "shrink_below", "make the first the lower"),
        ("grow_above = 0.8".into(), "grow_above", "whole percentage"),
        (tunnel("burst = '3kB'"), "tunnel.burst", "only with a delay bound"),
        (tunnel("max_delay = '5ms'"), "tunnel.max_delay", "a bandwidth or an interval"),
        (tunnel("max_delay = '5ms'\nburst = 3000"), "tunnel.burst", "bits or bytes"),
    ] {
        let error = Config::parse("file", &text).unwrap_err();
        assert!(error.key.as_deref() == Some(key) && error.problem.contains(problem), "{text}: {error}");
    }
}

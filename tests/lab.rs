//! `rsvpx lab`, through the binary and with real namespaces.

use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};
use std::{env, fs};

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::signal::Signal;
use nix::unistd::Pid;
use rsvpx_testkit::{
    Running, Site, Stream, binary, complains, enter_new_namespace, is_running, parse, shell, succeeds,
};
use serde_json::json;

const TWO_HOSTS: &str = r#"
host = [{ name = "a" }, { name = "b" }]
link = [{ ends = ["a", "b:uplink"], queues = 2, mtu = 4000 }]
"#;

/// Starts `up` with an `ip` that runs the real one, and before its second call waits for a line on a FIFO.
fn up_paused_after_the_namespaces(site: &Site) -> (Running, impl FnOnce() + use<>) {
    let folder = site.folder.path().to_owned();
    let script = format!(
        "#!/bin/sh\ncd '{}'\nif [ -e once ] && mkdir twice 2>/dev/null; then echo; read line <gate; fi\n\
             touch once\nPATH=${{PATH#*:}} exec ip \"$@\"\n",
        folder.display()
    );
    fs::write(folder.join("script"), script).unwrap();
    // A copy by another process: had this one written the program, a fork by another test could hold it open.
    succeeds(shell("install script ip && mkfifo gate").current_dir(&folder));
    let path = format!("{}:{}", folder.display(), env::var("PATH").unwrap());
    let up = started(site.up(TWO_HOSTS).env("PATH", path));
    (up, move || fs::write(folder.join("gate"), "\n").unwrap())
}

/// Returns once the command has printed a line.
fn started(command: &mut Command) -> Running {
    let running = Running::watching(Stream::Stdout, command.stdin(Stdio::piped()));
    running.next_line();
    running
}

/// For this thread and what it starts.
fn keep_to_two_cores() {
    let (allowed, mut two) = (sched_getaffinity(Pid::from_raw(0)).unwrap(), CpuSet::new());
    (0..CpuSet::count()).filter(|&core| allowed.is_set(core).unwrap()).take(2).for_each(|core| two.set(core).unwrap());
    sched_setaffinity(Pid::from_raw(0), &two).unwrap();
}

#[test]
fn hosts_reach_each_other_until_the_lab_goes_down() {
    let Some(site) = Site::new("reach") else { return };
    let report = parse(&succeeds(&mut site.up(TWO_HOSTS)));
    let b = json!({
        "name": "b",
        "namespace": format!("rsvpx.{}.b", site.name),
        "interfaces": [{ "name": "uplink", "address": "198.18.1.2/24" }],
        "switch": null,
    });
    assert_eq!(report["nodes"][1], b);
    succeeds(&mut site.exec("a", "ping -c 1 -W 10 -M do -s 3972 198.18.1.2"));
    assert_eq!(succeeds(&mut site.exec("b", "ls /sys/class/net/uplink/queues")), "rx-0\nrx-1\ntx-0\ntx-1\n");

    assert!(succeeds(&mut site.down()).contains("is down"));
    site.assert_nothing_is_left();
    assert!(succeeds(&mut site.down()).contains("is not up"));
}

#[test]
fn links_are_ready_for_xdp_and_announce_a_new_mac_address() {
    let Some(site) = Site::new("ready") else { return };
    succeeds(&mut site.up(TWO_HOSTS));
    for (node, interface) in [("a", "eth0"), ("b", "uplink")] {
        let features = succeeds(&mut site.exec(node, &format!("ethtool --show-features {interface}")));
        assert!(features.contains("generic-receive-offload: on") && features.contains("tx-checksumming: off"));
    }
    succeeds(&mut site.exec("a", "ping -c 1 -W 10 198.18.1.2"));
    succeeds(&mut site.exec("b", "ip link set uplink address 02:00:00:00:00:77"));
    site.await_output("a", "ip neighbour", "02:00:00:00:00:77");
}

#[test]
fn ten_switches_run_on_two_cores_and_leave_the_machine_as_it_was() {
    let Some(site) = Site::new("ten") else { return };
    // A namespace of this thread's stands for the machine, so that nothing else changes it.
    enter_new_namespace();
    let survey = "ip address; ip route show table all; ip rule; grep -r . /proc/sys/net/ipv4/conf";
    let machine = || succeeds(&mut shell(survey));
    let before = machine();
    keep_to_two_cores();

    let switches: Vec<_> = (1..=10).map(|number| format!("s{number}")).collect();
    let line = [&["a".to_owned()], &switches[..], &["b".to_owned()]].concat();
    let mut topology = "host = [{ name = 'a' }, { name = 'b' }]\n".to_owned();
    topology.extend(switches.iter().map(|name| format!("[[switch]]\nname = '{name}'\n")));
    topology.extend(line.windows(2).map(|ends| format!("[[link]]\nends = {ends:?}\n")));
    let report = parse(&succeeds(&mut site.up(&topology)));
    succeeds(&mut site.exec("a", "ping -c 1 -w 20 198.18.11.2"));
    for switch in &switches {
        assert!(succeeds(&mut site.lab(&["exec", switch, binary(), "show", "links"])).contains("eth1"));
    }
    assert_eq!(machine(), before);

    let pids: Vec<_> =
        report["nodes"].as_array().unwrap().iter().filter_map(|node| node["switch"]["pid"].as_u64()).collect();
    assert_eq!(pids.iter().filter(|&&pid| is_running(pid)).count(), 10);
    succeeds(&mut site.down());
    assert!(!pids.into_iter().any(is_running));
    site.assert_nothing_is_left();
    assert_eq!(machine(), before);
}

#[test]
fn exec_gives_the_nodes_socket_and_the_commands_status() {
    let Some(site) = Site::new("exec") else { return };
    complains(&mut site.exec("a", "true"), "no such lab is up");
    succeeds(&mut site.up(TWO_HOSTS));
    assert!(succeeds(&mut site.exec("a", "echo $RSVPX_SOCKET")).ends_with(&format!("{}/a.sock\n", site.name)));
    assert_eq!(site.exec("a", "exit 7").status().unwrap().code(), Some(7));
    complains(&mut site.exec("c", "true"), &format!("there is no node c; {} has a, b", site.name));
}

#[test]
fn labs_stay_apart() {
    let Some(site) = Site::new("apart") else { return };
    let other = format!("{}-other", site.name);
    succeeds(&mut site.up(TWO_HOSTS));
    succeeds(&mut site.up_as(&other, TWO_HOSTS));
    complains(&mut site.up(TWO_HOSTS), "is already up");
    complains(&mut site.exec("a", "true"), "choose one with --lab");
    succeeds(&mut site.lab(&["exec", "--lab", &site.name, "a", "ping", "-c", "1", "198.18.1.2"]));

    succeeds(&mut site.down());
    succeeds(&mut site.exec("a", "ping -c 1 198.18.1.2"));
}

#[test]
fn down_ends_what_the_lab_started_and_nothing_else() {
    let Some(site) = Site::new("ends") else { return };
    succeeds(&mut site.up(TWO_HOSTS));
    let polite = started(&mut site.exec("a", "echo; read line"));
    let stubborn = started(&mut site.exec("b", "trap '' TERM; echo; read line"));
    let namespace = format!("rsvpx.{}.a", site.name);
    let visitor = started(Command::new("ip").args(["netns", "exec", &namespace, "sh", "-c", "echo; exec cat"]));
    complains(&mut site.lab(&["exec", "a", binary(), "lab", "down", &site.name]), "leave that shell first");

    succeeds(&mut site.down());
    assert_eq!(polite.outcome().status.signal(), Some(Signal::SIGTERM as i32));
    assert_eq!(stubborn.outcome().status.signal(), Some(Signal::SIGKILL as i32));
    assert!(visitor.outcome().status.success());
}

#[test]
fn a_namespace_or_folder_that_no_lab_made_is_left_alone() {
    let Some(site) = Site::new("foreign") else { return };
    let namespace = format!("rsvpx.{}.b", site.name);
    succeeds(Command::new("ip").args(["netns", "add", &namespace]));
    complains(&mut site.up(TWO_HOSTS), "is not this lab's");
    let notes = site.labs.path().join(&site.name).join("notes");
    fs::create_dir_all(&notes).unwrap();

    succeeds(&mut site.down());
    assert_eq!(site.namespaces(), [namespace]);
    assert!(notes.exists());
}

#[test]
fn an_interrupted_up_leaves_nothing() {
    let Some(site) = Site::new("interrupt") else { return };
    let (up, resume) = up_paused_after_the_namespaces(&site);
    up.signal(Signal::SIGINT);
    resume();
    assert_eq!(up.outcome().stderr, "rsvpx: interrupted\n");
    site.assert_nothing_is_left();
}

#[test]
fn down_removes_what_a_killed_up_left() {
    let Some(site) = Site::new("killed") else { return };
    let (up, resume) = up_paused_after_the_namespaces(&site);
    // Dropping the program kills it.
    drop(up);
    resume();
    assert_eq!(site.namespaces().len(), 2);
    complains(&mut site.up(TWO_HOSTS), &format!("rsvpx lab down {}", site.name));

    succeeds(&mut site.down());
    site.assert_nothing_is_left();
    succeeds(&mut site.up(TWO_HOSTS));
}

#[test]
fn a_switch_that_cannot_start_takes_the_lab_with_it() {
    let Some(site) = Site::new("refused") else { return };
    let topology = r#"host = [{ name = "a" }]
        switch = [{ name = "s", cores = "60000" }]
        link = [{ ends = ["a", "s"] }]"#;
    complains(&mut site.up(topology), "the switch s did not start");
    site.assert_nothing_is_left();
}

#[test]
fn names_what_is_missing() {
    let Some(site) = Site::new("missing") else { return };
    complains(site.up(TWO_HOSTS).env("PATH", site.folder.path()), "labs need the package iproute2");
    succeeds(shell("ln -s $(command -v ip) ip").current_dir(site.folder.path()));
    complains(site.up(TWO_HOSTS).env("PATH", site.folder.path()), "labs need the package ethtool");
    complains(&mut site.up("[[link]]\nends = ['a', 'b']"), "line 1, name: the lab has no nodes");
    complains(&mut site.lab(&["down", ".."]), "cannot be a name");
    site.assert_nothing_is_left();
}

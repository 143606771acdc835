//! Starts that cannot use the last run's tables, and switches that cannot retain theirs.

use std::io::{Read, Write};
use std::thread;

use nix::sys::signal::Signal;
use rsvpx_testkit::{PATIENCE, Running, complains};
use socket2::{Domain, SockAddr, Socket, Type};

use super::line::{HOLDER, Line, RETAINING};
use crate::bed::Bed;

const COLD: &str = "note: a cold start, which has ended the last run's forwarding, because";
const RETAINING_LINKS: &str = "graceful_restart = '10min'\nlink = [{ interface = 't0' }, { interface = 't1' }]";

#[test]
fn tables_that_do_not_suit_the_file_mean_a_cold_start_that_says_why() {
    let Some(line) = Line::with(RETAINING) else { return };
    let question = format!("can-take-over -c {}", line.configuration("s2").display());
    complains(&mut line.rsvpx("s2", &format!("{question} --io socket")), "graceful_restart is not in force");
    complains(&mut line.rsvpx("s2", &format!("{question} -i absent")), "absent");
    let start_cold = |reason: &str, edit: fn(&mut toml::Table)| {
        let old = line.programs("s2");
        line.run_rsvpx("s2", &question);
        line.edit_configuration("s2", edit);
        complains(&mut line.rsvpx("s2", &question), &format!("a start would be cold, because {reason}"));
        let said = line.restart("s2", &[]);
        assert!(said.contains(&format!("{COLD} {reason}")), "{said}");
        let new = line.programs("s2");
        assert!(new.len() == 2 && !old.contains(&new[0]), "{old:?} and then {new:?}");
    };
    start_cold("the label range has changed from 839680-1048575 to 5000-9999", |file| {
        file.insert("label_range".into(), "5000-9999".into());
    });
    line.await_shown("s2", "crossconnects", |all| all[0]["in_label"].as_u64().is_some_and(|label| label < 10_000));
    line.await_tunnel();
    start_cold(r#"the list of links has changed from ["eth0", "eth1"] to ["eth1", "eth0"]"#, |file| {
        file["link"].as_array_mut().unwrap().reverse();
    });
    start_cold("the router ID has changed from 198.19.0.2 to 198.18.2.2", |file| {
        file["router_id"] = "198.18.2.2".into()
    });
    start_cold(r#"the list of links that refuse labels has changed from [] to ["eth1"]"#, |file| {
        file["link"][0].as_table_mut().unwrap().insert("accept_labels".into(), false.into());
    });
    start_cold("graceful_restart is not in force", |file| _ = file.remove("graceful_restart"));
    assert_eq!(line.process("s2", HOLDER), None);
}

/// The test plays the holder of another version, with the three messages that all versions have in common.
#[test]
fn tables_of_another_version_mean_a_cold_start_that_says_so() {
    let Some(bed) = Bed::line() else { return };
    let listener = Socket::new(Domain::UNIX, Type::SEQPACKET, None).unwrap();
    listener.bind(&SockAddr::unix(bed.socket().with_added_extension("holder")).unwrap()).unwrap();
    listener.listen(1).and(listener.set_read_timeout(Some(PATIENCE))).unwrap();
    let holder = thread::spawn(move || {
        [(); 2].map(|()| {
            let (mut visitor, mut order) = (listener.accept().unwrap().0, [0; 100]);
            visitor
                .write_all(br#"{"greeting":{"terms":{"the layout version":"0"},"is_in_use":false,"new":1}}"#)
                .unwrap();
            let length = visitor.read(&mut order).unwrap();
            _ = visitor.write_all(br#""ended""#);
            String::from_utf8_lossy(&order[..length]).into_owned()
        })
    });
    let file = bed.file("switch.toml", RETAINING_LINKS);
    complains(bed.rsvpx("s", "can-take-over -c").arg(&file), "the layout version has changed from 0 to ");
    let switch = Running::start(bed.rsvpx("s", "run -c").arg(file));
    let said = switch.read_until("serving");
    assert!(said.contains(COLD) && said.contains("the layout version has changed from 0 to "), "{said}");
    assert_eq!(holder.join().unwrap(), ["", r#""end""#]);
}

#[test]
fn a_switch_that_cannot_retain_says_so_and_ends_as_one_without_the_key() {
    let Some(bed) = Bed::line() else { return };
    let sonet = "switching = 'sonet'
        neighbor = [{ node = '198.19.0.1', control = '198.18.1.1' }]
        port = [{ id = 1, neighbor = '198.19.0.1', remote_id = 5, signal = 'STS-48' }]\n";
    let cases = [("", "--io socket", "only XDP forwards"), (sonet, "", "only an MPLS switch")];
    for (keys, flags, reason) in cases {
        let file = bed.file("switch.toml", &format!("{keys}{RETAINING_LINKS}"));
        let switch = Running::start(bed.rsvpx("s", &format!("run {flags} -c")).arg(file));
        let said = switch.read_until("serving");
        assert!(said.contains(&format!("note: graceful_restart has no effect: {reason}")), "{said}");
        switch.signal(Signal::SIGHUP);
        switch.read_until("the configuration is reloaded");
        switch.signal(Signal::SIGTERM);
        let (status, said) = switch.finish();
        assert!(status.success() && !said.contains("stay in place"), "{said}");
        assert!(!bed.ip("s", "link").contains("xdp"));
    }
}

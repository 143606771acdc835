//! The checks of how a link's queues and interrupts lie among the cores.

use std::fs;

use rsvpx_ports::{Hardware, Mode};

use super::finding::Finding;
use super::subject::{Subject, device_folder};
use super::sysfs::read_line;
use crate::output::counted;

/// Up to this many queues, each AF_XDP socket has the longest ring.
const FEW_QUEUES: usize = 8;
const ONLINE_CORES: &str = "/sys/devices/system/cpu/online";

pub(super) fn examine(subject: &Subject<'_>) -> Vec<Finding> {
    let receivers = subject.hardware.receivers();
    let worst = |check: &dyn Fn(&Hardware) -> Finding| receivers.iter().map(check).max_by_key(|it| it.remedy.is_some());
    let online = read_line(ONLINE_CORES).map(|list| cores_in(&list)).unwrap_or_default();
    let findings = [
        worst(&|nic| interrupts(&interrupts_of(nic), subject.cores, &online)),
        worst(&|nic| rss(nic, subject.cores.len(), subject.io().io)),
        worst(&redirects),
        worst(&numa_node),
    ];
    findings.into_iter().flatten().collect()
}

/// Reads a list such as `0,2-3`.
fn cores_in(list: &str) -> Vec<usize> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
    };
    list.split(',').filter_map(range).flatten().collect()
}

fn joined(numbers: impl IntoIterator<Item = usize>, separator: &str) -> String {
    numbers.into_iter().map(|number| number.to_string()).collect::<Vec<_>>().join(separator)
}

/// The number of each interrupt of a NIC, and the cores that serve it.
fn interrupts_of(nic: &Hardware) -> Vec<(usize, Vec<usize>)> {
    // A virtio NIC's interrupts belong to the PCI device above it.
    let list = |folder: String| {
        fs::read_dir(format!("{folder}/msi_irqs")).or_else(|_| fs::read_dir(format!("{folder}/../msi_irqs")))
    };
    let entries = device_folder(nic).and_then(|folder| list(folder).ok()).into_iter().flatten().flatten();
    let with_cores = |number: usize| {
        let read = |file| read_line(&format!("/proc/irq/{number}/{file}"));
        Some((number, cores_in(&read("effective_affinity_list").or_else(|| read("smp_affinity_list"))?)))
    };
    let mut all: Vec<_> = entries.filter_map(|entry| with_cores(entry.file_name().to_str()?.parse().ok()?)).collect();
    all.sort();
    all
}

/// XDP runs where the interrupt arrives, so labelled traffic there takes its time from a worker.
fn interrupts(interrupts: &[(usize, Vec<usize>)], workers: &[usize], online: &[usize]) -> Finding {
    let on_workers = interrupts.iter().filter(|(_, cores)| cores.iter().any(|core| workers.contains(core)));
    let numbers: Vec<usize> = on_workers.map(|&(number, _)| number).collect();
    let others = joined(online.iter().copied().filter(|core| !workers.contains(core)), ",");
    match (interrupts.len(), numbers.len()) {
        (0, _) => Finding::ok("interrupts", "the interface has none of its own"),
        (all, 0) => Finding::ok("interrupts", format!("none of its {all} is on a worker's core")),
        _ if others.is_empty() => Finding::ok("interrupts", "they share the workers' cores, since there are no others"),
        (all, some) => Finding::warning(
            "interrupts",
            format!("a worker's core serves {some} of its {all}, so traffic can hold signaling up"),
            format!(
                "sudo sh -c 'for irq in {}; do echo {others} >/proc/irq/$irq/smp_affinity_list; done'  # and stop irqbalance",
                joined(numbers, " ")
            ),
        ),
    }
}

fn rss(nic: &Hardware, workers: usize, mode: Mode) -> Finding {
    let (name, queues) = (nic.quoted_name(), nic.interface.queues);
    // Some drivers take redirected frames only from as many cores as they have queues.
    let for_redirects = if nic.redirecting_cpus() == queues { nic.cpus } else { 0 };
    let (fewest, most) = (workers.min(nic.max_queues), workers.max(FEW_QUEUES).max(for_redirects));
    let hashing = "RSS hashes RSVP by its addresses alone, so all the Resvs of one neighbour arrive on one queue";
    let labels = if nic.driver == "ixgbe" { ", and this NIC puts all labelled frames on one queue" } else { "" };
    match mode {
        Mode::Socket => Finding::ok("rss", "one packet socket takes the frames of all queues"),
        _ if queues < fewest => Finding::warning(
            "rss",
            format!("only {queues} of the {workers} workers can receive here"),
            format!("sudo ethtool -L {name} combined {fewest}"),
        ),
        _ if queues > most => Finding::warning(
            "rss",
            format!(
                "{hashing}; with {queues} queues for {} each has only a short ring for a burst",
                counted(workers, "worker")
            ),
            format!(
                "sudo ethtool -L {name} combined {most}  # before the switch starts, if traffic can do with as few"
            ),
        ),
        _ if queues == 1 => Finding::ok("rss", "there is one queue, so nothing is spread"),
        _ => Finding::ok("rss", format!("{hashing}{labels}")),
    }
}

fn redirects(nic: &Hardware) -> Finding {
    match nic.redirecting_cpus() {
        cpus if cpus < nic.cpus => Finding::warning(
            "redirects",
            format!(
                "{} takes XDP's frames only from the cores below {cpus}; those from others go through a worker",
                nic.driver
            ),
            format!("cat /proc/interrupts  # keep the interrupts of all links on the cores 0-{}", cpus - 1),
        ),
        _ => Finding::ok("redirects", "the driver treats all cores alike"),
    }
}

fn numa_node(nic: &Hardware) -> Finding {
    let node = device_folder(nic).and_then(|folder| read_line(&format!("{folder}/numa_node"))?.parse::<u32>().ok());
    let Some((node, cores)) =
        node.and_then(|node| Some((node, read_line(&format!("/sys/devices/system/node/node{node}/cpulist"))?)))
    else {
        return Finding::ok("numa_node", "none, so any core will do");
    };
    if read_line(ONLINE_CORES).as_ref() == Some(&cores) {
        return Finding::ok("numa_node", format!("{node}, which has all cores"));
    }
    let last = cores.rsplit([',', '-']).next().unwrap_or_default();
    Finding::warning(
        "numa_node",
        format!("{node}, so keep the workers among the cores {cores}"),
        format!("sudo rsvpx run -i {} --cores {last}", nic.quoted_name()),
    )
}

#[cfg(test)]
mod tests {
    use rsvpx_ports::Interface;

    use super::*;

    #[test]
    fn only_interrupts_on_a_workers_core_are_moved() {
        let all = [(30, cores_in("0")), (31, cores_in("1,3-4")), (32, cores_in("3"))];
        let remedy = interrupts(&all, &[3], &cores_in("0-4")).remedy.unwrap();
        assert!(remedy.contains("for irq in 31 32; do echo 0,1,2,4 >"), "{remedy}");
        assert_eq!(interrupts(&all, &[2], &cores_in("0-4")).remedy, None);
    }

    #[test]
    fn queues_are_held_against_workers_and_cores() {
        let nic = |driver: &str, queues| {
            let interface = Interface { queues, ..Interface::default() };
            Hardware {
                name: "eth1".into(),
                driver: driver.into(),
                interface,
                max_queues: 64,
                cpus: 16,
                ..<_>::default()
            }
        };
        let command = |queues, workers| {
            Some(rss(&nic("ice", queues), workers, Mode::Copy).remedy?.split("  #").next()?.to_owned())
        };
        assert_eq!(command(2, 4).unwrap(), "sudo ethtool -L eth1 combined 4");
        assert_eq!(command(64, 1).unwrap(), "sudo ethtool -L eth1 combined 8");
        assert_eq!(command(8, 1), None);
        let is_limited = [("i40e", 8), ("i40e", 16), ("ice", 8)]
            .map(|(driver, queues)| redirects(&nic(driver, queues)).remedy.is_some());
        assert_eq!(is_limited, [true, false, false]);
    }
}

//! Class types, TE-classes, bandwidth constraints and soft preemption in a file.

use std::time::Duration;

use rsvpx_admission::{BandwidthModel, ClassType};
use rsvpx_daemon::config::Config;
use rsvpx_datapath::Settings;

const LINK: &str = "router_id = '192.0.2.1'\n[[link]]\ninterface = 'eth1'\nbandwidth = '100Mbps'";
const TUNNEL: &str = "[[tunnel]]\ndestination = '192.0.2.9'";

fn settings(text: &str) -> Settings {
    Config::parse("file", text).unwrap().settings(None, |_| None).unwrap()
}

fn te_class(class_type: u8, priority: u8) -> String {
    format!("[[te_class]]\nclass_type = {class_type}\npriority = {priority}\n")
}

#[test]
fn the_keys_reach_the_settings_and_the_tunnels() {
    let voice = ClassType::try_from(1).unwrap();
    for (name, model, limited) in [
        ("russian-dolls", BandwidthModel::RussianDolls, vec![(1, 7)]),
        ("RDM", BandwidthModel::RussianDolls, vec![(1, 7)]),
        ("maximum-allocation", BandwidthModel::MaximumAllocation, vec![(0, 0), (1, 1)]),
        ("mam", BandwidthModel::MaximumAllocation, vec![(0, 0), (1, 1)]),
    ] {
        let text = format!("{LINK}\nconstraints = {{ model = '{name}', bc0 = '100M', bc1 = '30Mbps' }}");
        let constraints = settings(&text).links[0].constraints;
        assert_eq!((constraints.model, constraints.limits[1]), (model, "30M".parse().ok()));
        let ranges = constraints.iter().map(|it| (it.class_types.start().number(), it.class_types.end().number()));
        assert_eq!(ranges.collect::<Vec<_>>(), limited);
    }
    for (line, seconds) in [("", 30), ("soft_preemption_timer = '5s'", 5), ("soft_preemption_timer = 'off'", 0)] {
        assert_eq!(settings(&format!("{line}\n{LINK}")).soft_preemption_timer, Duration::from_secs(seconds));
    }
    let text = format!("{LINK}\n{}{TUNNEL}\nclass_type = 'CT1'\npriority = 3\nsoft_preemption = true", te_class(1, 3));
    assert_eq!([2, 3].map(|priority| settings(&text).te_classes.allows(voice, priority)), [false, true]);
    let tunnel = Config::parse("file", &text).unwrap().tunnels().next().unwrap();
    assert_eq!((tunnel.class_type, tunnel.soft_preemption), (voice, true));
}

#[test]
fn what_cannot_work_is_refused_at_its_key() {
    let link = |keys: &str| format!("{LINK}\n[link.constraints]\n{keys}");
    let nine: String = (0..9).map(|number| te_class(number / 8, number % 8)).collect();
    for (text, key, problem) in [
        (link("model = 'rdm'\nbc1 = '101M'"), "link.constraints.bc1", "the link's bandwidth, which is 100Mbps"),
        (link("model = 'mam'\nbc0 = '9M'\nbc5 = '1G'"), "link.constraints.bc5", "the link's bandwidth"),
        (link("model = 'rdm'\nbc1 = '20M'\nbc3 = '21M'"), "link.constraints.bc3", "a part of bc1, which is 20Mbps"),
        (link("model = 'rdm'\nbc0 = '50M'\nbc1 = '20M'"), "link.constraints.bc0", "the link's own bandwidth"),
        (link("model = 'rdm'"), "link.constraints.model", "limits no class type"),
        (link("model = 'russian_dolls'\nbc1 = '1M'"), "link.constraints.model", "did you mean \"russian-dolls\""),
        (link("model = 'rdm'\nbc1 = 30"), "link.constraints.bc1", "bits or bytes"),
        (link("model = 'rdm'\nbc8 = '1M'"), "link.constraints.bc8", "unknown key"),
        (link("bc1 = '1M'"), "link.constraints", "`model` is missing"),
        (format!("{LINK}\nconstraints = 'rdm'"), "link.constraints", "a table such as"),
        (nine, "te_class.class_type", "at most 8"),
        (te_class(1, 0).repeat(2), "te_class.class_type", "an earlier [[te_class]]"),
        (te_class(1, 8), "te_class.priority", "from 0 to 7"),
        (format!("{TUNNEL}\nclass_type = 8"), "tunnel.class_type", "from 0 to 7"),
        (format!("{}{TUNNEL}\nclass_type = 1", te_class(1, 0)), "tunnel.class_type", "class type 1 with priority 7"),
        (format!("{TUNNEL}\nsoft_preemption = true\nmax_delay = '9ms'"), "tunnel.soft_preemption", "delay bound"),
        ("soft_preemption_timer = '2h'".into(), "soft_preemption_timer", "at most \"1h\""),
    ] {
        let error = Config::parse("file", &text).unwrap_err();
        assert!(error.key.as_deref() == Some(key) && error.problem.contains(problem), "{text}: {error}");
    }
}

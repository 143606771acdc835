//! The interfaces on which a link is advertised. The IGP runs on a link's VLANs, and they all share its bandwidth.

use super::link_params::InterfaceName;
use crate::host::Survey;

/// Each interface costs a dozen commands at every change.
const MAX_VLANS: usize = 64;

#[derive(Debug, Default, PartialEq)]
pub(super) struct Interfaces {
    pub(super) names: Vec<InterfaceName>,
    /// Why some interface is left out.
    pub(super) problem: Option<String>,
}

impl Interfaces {
    pub(super) fn of(link: &str, survey: &Survey) -> Self {
        let index = survey.interfaces.iter().find(|it| it.name == link).map(|it| it.index);
        let mut vlans = survey.interfaces.iter().filter(|it| index.is_some() && it.vlan_parent == index);
        let mut found = Self::default();
        for name in [link].into_iter().chain(vlans.by_ref().take(MAX_VLANS).map(|it| it.name.as_str())) {
            match InterfaceName::new(name) {
                Ok(name) => found.names.push(name),
                Err(problem) => found.problem = Some(problem),
            }
        }
        if vlans.next().is_some() {
            found.problem = Some(format!("only the first {MAX_VLANS} VLANs of a link are advertised"));
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::Surveyed;

    fn survey(vlans: u32) -> Survey {
        let interface = |name, index, vlan_parent| Surveyed { name, index, vlan_parent, ..Surveyed::default() };
        let mut interfaces = vec![interface("eth1".into(), 1, None), interface("eth2".into(), 2, None)];
        interfaces.extend((1..=vlans).map(|id| interface(format!("eth1.{id}"), 2 + id, Some(1))));
        Survey { interfaces, ..Survey::default() }
    }

    #[test]
    fn a_link_is_advertised_on_its_own_vlans_up_to_a_limit() {
        let names = |link| Interfaces::of(link, &survey(2)).names;
        assert_eq!(names("eth1"), ["eth1", "eth1.1", "eth1.2"].map(|it| InterfaceName::new(it).unwrap()));
        assert_eq!((names("eth2").len(), names("gone").len()), (1, 1));
        let [most, more] = [64, 65].map(|vlans| Interfaces::of("eth1", &survey(vlans)));
        assert_eq!((most.problem, more.problem.is_some(), more.names), (None, true, most.names));
    }
}

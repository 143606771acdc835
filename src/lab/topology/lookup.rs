//! Finding the link that a command names.

use anyhow::bail;

use super::{Attachment, End, Link, Topology};

impl Topology {
    /// The one link with these two ends, in either order.
    pub(crate) fn link_between(&self, [one, other]: [&Attachment; 2]) -> anyhow::Result<&Link> {
        let fits = |link: &&Link| {
            let [first, second] = &link.ends;
            (one.names(first) && other.names(second)) || (one.names(second) && other.names(first))
        };
        let list = |links: &[&Link]| links.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
        let node = &one.node.0;
        let at_node: Vec<_> = self.links.iter().filter(|link| link.end_at(node).is_some()).collect();
        let fitting: Vec<_> = at_node.iter().copied().filter(fits).collect();
        match fitting[..] {
            [link] => Ok(link),
            [] if at_node.is_empty() => bail!("no link ends at {node}; `rsvpx lab list` shows the links"),
            [] => bail!("no link has these two ends; {node} has {}", list(&at_node)),
            _ => bail!("several links join these nodes; name one with its interfaces: {}", list(&fitting)),
        }
    }
}

impl Attachment {
    fn names(&self, end: &End) -> bool {
        self.node.0 == end.node && self.interface.as_ref().is_none_or(|interface| *interface == end.interface)
    }
}

use crate::{Class, Label, Message, Objects};

const GENERALIZED: u32 = 2;

/// The generalized labels that the LABEL_SET objects of a Path allow (RFC 3473, 2.6). Without any, all are.
#[derive(Clone, Debug)]
pub struct LabelSet<'a>(Objects<'a>);

impl<'a> LabelSet<'a> {
    /// `None` if one of them cannot be read.
    pub fn of(path: &Message<'a>) -> Option<Self> {
        let set = Self(path.objects());
        let is_sound = |(header, labels): (u32, &[[u8; 4]])| match header >> 24 {
            0 | 1 => header & 0xff == GENERALIZED,
            2 | 3 => header & 0xff == GENERALIZED && labels.len() == 2,
            _ => false,
        };
        let is_sound = set.parts().all(is_sound);
        is_sound.then_some(set)
    }

    fn parts(&self) -> impl Iterator<Item = (u32, &'a [[u8; 4]])> + use<'a> {
        let own = self.0.clone().filter(|object| object.class() == Some(Class::LabelSet));
        own.filter_map(|object| object.body().as_chunks().0.split_first())
            .map(|(&header, labels)| (u32::from_be_bytes(header), labels))
    }

    pub fn contains(&self, Label(label): Label) -> bool {
        let (mut is_included, mut has_inclusions) = (false, false);
        for (header, labels) in self.parts() {
            let is_named = match (header >> 24, labels) {
                // An end of zero is no bound.
                (2 | 3, &[first, last]) => {
                    u32::from_be_bytes(first) <= label && (last == [0; 4] || label <= u32::from_be_bytes(last))
                }
                _ => labels.contains(&label.to_be_bytes()),
            };
            match header >> 24 {
                0 | 2 => (is_included, has_inclusions) = (is_included || is_named, true),
                _ if is_named => return false,
                _ => {}
            }
        }
        is_included || !has_inclusions
    }
}

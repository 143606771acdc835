use std::iter::Peekable;

use crate::{Class, Object, Objects};

/// What a Resv says about one sender (RFC 3209, 3.2).
#[derive(Clone, Copy, Debug)]
pub struct FlowDescriptor<'a> {
    pub filter: Object<'a>,
    /// The nearest FLOWSPEC before the filter.
    pub flowspec: Option<Object<'a>>,
    pub label: Option<Object<'a>>,
    pub recorded_route: Option<Object<'a>>,
}

pub(crate) struct FlowDescriptors<'a> {
    objects: Peekable<Objects<'a>>,
    flowspec: Option<Object<'a>>,
}

impl<'a> FlowDescriptors<'a> {
    pub(crate) fn new(objects: Objects<'a>) -> Self {
        Self { objects: objects.peekable(), flowspec: None }
    }
}

impl<'a> Iterator for FlowDescriptors<'a> {
    type Item = FlowDescriptor<'a>;

    fn next(&mut self) -> Option<FlowDescriptor<'a>> {
        let filter = loop {
            let object = self.objects.next()?;
            match object.class() {
                Some(Class::Flowspec) => self.flowspec = Some(object),
                Some(Class::FilterSpec) => break object,
                _ => {}
            }
        };
        let mut descriptor = FlowDescriptor { filter, flowspec: self.flowspec, label: None, recorded_route: None };
        let belongs = |object: &Object<'_>| !matches!(object.class(), Some(Class::Flowspec | Class::FilterSpec));
        while let Some(object) = self.objects.next_if(belongs) {
            match object.class() {
                Some(Class::Label) => descriptor.label = descriptor.label.or(Some(object)),
                Some(Class::RecordRoute) => descriptor.recorded_route = descriptor.recorded_route.or(Some(object)),
                _ => {}
            }
        }
        Some(descriptor)
    }
}

use crate::{Class, Object, Objects};

/// What a Resv says about one sender (RFC 3209, 3.2).
#[derive(Clone, Copy, Debug)]
pub struct FlowDescriptor<'a> {
    pub filter: Object<'a>,
    /// The nearest FLOWSPEC before the filter.
    pub flowspec: Option<Object<'a>>,
    pub label: Option<Object<'a>>,
    pub recorded_route: Option<Object<'a>>,
    /// All that follows the filter, up to the next descriptor. A lone descriptor has all the objects of its message.
    pub objects: &'a [u8],
}

pub(crate) struct FlowDescriptors<'a> {
    objects: Objects<'a>,
    flowspec: Option<Object<'a>>,
}

impl<'a> FlowDescriptors<'a> {
    pub(crate) fn new(objects: Objects<'a>) -> Self {
        Self { objects, flowspec: None }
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
        let belongs = |object: &Object<'_>| !matches!(object.class(), Some(Class::Flowspec | Class::FilterSpec));
        let objects = self.objects.take_run(belongs);
        let mut descriptor =
            FlowDescriptor { filter, flowspec: self.flowspec, label: None, recorded_route: None, objects };
        for object in Objects::new(objects) {
            match object.class() {
                Some(Class::Label) => descriptor.label = descriptor.label.or(Some(object)),
                Some(Class::RecordRoute) => descriptor.recorded_route = descriptor.recorded_route.or(Some(object)),
                _ => {}
            }
        }
        Some(descriptor)
    }
}

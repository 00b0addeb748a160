//! A parsed document: one flat array of small records that point into the source text.
//!
//! A bulk edit has millions of elements, so they get no allocations of their own, and the memory
//! goes back to the system in one piece.

use std::borrow::Cow;
use std::iter;

pub struct Document<'s> {
    pub(super) source: &'s str,
    /// Text that differs from its source. A span addresses it as if it followed the source.
    pub(super) decoded: String,
    /// In document order, so an element's descendants follow it.
    pub(super) records: Vec<Record>,
    pub(super) attributes: Vec<AttributeRecord>,
    /// Entry 0 binds no prefix to no namespace.
    pub(super) bindings: Vec<Binding>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Span {
    pub start: u32,
    pub len: u32,
}

pub(super) struct Record {
    pub name: Span,
    pub text: Span,
    /// The binding that gives the element its namespace.
    pub namespace: u32,
    /// The innermost binding in scope.
    pub scope: u32,
    pub first_attribute: u32,
    /// The record after the last descendant.
    pub end: u32,
}

pub(super) struct AttributeRecord {
    pub name: Span,
    pub value: Span,
    pub namespace: u32,
}

#[derive(Default)]
pub(super) struct Binding {
    pub prefix: Span,
    pub namespace: Span,
    pub outer: u32,
}

#[derive(Clone, Copy)]
pub struct Element<'d> {
    document: &'d Document<'d>,
    index: usize,
}

/// An attribute other than a namespace declaration.
#[derive(Clone, Copy)]
pub struct Attribute<'d> {
    pub prefix: &'d str,
    pub namespace: &'d str,
    pub name: &'d str,
    pub value: &'d str,
}

impl<'s> Document<'s> {
    pub fn root(&self) -> Element<'_> {
        Element { document: self, index: 0 }
    }

    pub(super) fn str(&self, span: Span) -> &str {
        let (start, len) = (span.start as usize, span.len as usize);
        match start.checked_sub(self.source.len()) {
            Some(start) => &self.decoded[start..start + len],
            None => &self.source[start..start + len],
        }
    }

    /// The span of `text`, which is copied unless it is a part of the source.
    pub(super) fn span(&mut self, text: Cow<'_, str>) -> Span {
        let offset = (text.as_ptr() as usize).wrapping_sub(self.source.as_ptr() as usize);
        let start = if offset < self.source.len() {
            offset
        } else {
            self.decoded.push_str(&text);
            self.source.len() + self.decoded.len() - text.len()
        };
        Span { start: start as u32, len: text.len() as u32 }
    }

    /// The bindings in a scope, innermost first.
    pub(super) fn scope(&self, innermost: u32) -> impl Iterator<Item = u32> {
        iter::successors(Some(innermost), |&at| (at > 0).then(|| self.bindings[at as usize].outer))
    }

    pub(super) fn binding(&self, scope: u32, prefix: &str) -> Option<u32> {
        self.scope(scope).find(|&at| self.str(self.bindings[at as usize].prefix) == prefix)
    }

    fn namespace(&self, binding: u32) -> &str {
        self.str(self.bindings[binding as usize].namespace)
    }
}

impl<'d> Element<'d> {
    /// The name without its prefix.
    pub fn name(self) -> &'d str {
        self.document.str(self.record().name)
    }

    /// Empty for an element in no namespace.
    pub fn namespace(self) -> &'d str {
        self.document.namespace(self.record().namespace)
    }

    /// The text of an element without children. Beside children, white space is dropped.
    pub fn text(self) -> &'d str {
        self.document.str(self.record().text)
    }

    pub fn children(self) -> impl Iterator<Item = Element<'d>> + Clone {
        let (document, end) = (self.document, self.record().end as usize);
        let within = move |index| (index < end).then_some(Element { document, index });
        iter::successors(within(self.index + 1), move |child| within(child.record().end as usize))
    }

    pub fn has_children(self) -> bool {
        self.record().end as usize > self.index + 1
    }

    /// The first child of this name, in any namespace.
    pub fn child(self, name: &str) -> Option<Element<'d>> {
        self.children().find(|child| child.name() == name)
    }

    pub fn attributes(self) -> impl Iterator<Item = Attribute<'d>> {
        let document = self.document;
        let next = document.records.get(self.index + 1);
        let end = next.map_or(document.attributes.len(), |next| next.first_attribute as usize);
        document.attributes[self.record().first_attribute as usize..end].iter().map(|record| {
            let name = document.str(record.name);
            let (prefix, name) = name.split_once(':').unwrap_or(("", name));
            let namespace = document.namespace(record.namespace);
            Attribute { prefix, namespace, name, value: document.str(record.value) }
        })
    }

    /// The value of the first attribute of this name, in any namespace.
    pub fn attribute(self, name: &str) -> Option<&'d str> {
        self.attributes().find(|attribute| attribute.name == name).map(|found| found.value)
    }

    /// The namespace that a prefix inside a value stands for. `""` asks for the default one.
    pub fn resolve(self, prefix: &str) -> Option<&'d str> {
        let binding = self.document.binding(self.record().scope, prefix)?;
        Some(self.document.namespace(binding)).filter(|namespace| !namespace.is_empty())
    }

    /// The prefixes that are declared on this element or above it, with their namespaces.
    pub fn declarations(self) -> impl Iterator<Item = (&'d str, &'d str)> {
        let document = self.document;
        let bindings =
            document.scope(self.record().scope).map(|at| &document.bindings[at as usize]);
        let declared = bindings.map(|it| (document.str(it.prefix), document.str(it.namespace)));
        declared.filter(|(prefix, _)| !["", "xml"].contains(prefix))
    }

    /// The line on which the element starts. It is counted on each call.
    pub fn line(self) -> usize {
        line_at(self.document.source, self.record().name.start as usize)
    }

    fn record(self) -> &'d Record {
        &self.document.records[self.index]
    }
}

pub(super) fn line_at(source: &str, offset: usize) -> usize {
    1 + memchr::memchr_iter(b'\n', &source.as_bytes()[..offset.min(source.len())]).count()
}

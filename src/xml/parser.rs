//! Builds a [`Document`] from quick-xml's events, and makes the checks that quick-xml leaves to us.

use std::borrow::Cow;

use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::document::{AttributeRecord, Binding, Document, Record, Span, line_at};
use super::{is_legal, trim};

/// Spans have 32 bits, and decoded text may double the source.
const MAX_SOURCE: usize = (u32::MAX / 2) as usize;
const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";

#[derive(Clone, Copy, Debug, clap::Args)]
#[group(id = "xml")]
pub struct Limits {
    /// Deepest nesting of XML elements
    #[arg(long, value_name = "N", default_value_t = Self::default().max_xml_depth)]
    pub max_xml_depth: usize,
    /// Most attributes on one element, and most namespace declarations in scope
    #[arg(long, value_name = "N", default_value_t = Self::default().max_xml_attributes)]
    pub max_xml_attributes: usize,
    /// Most elements and attributes in one message; each costs 32 bytes while it is handled
    #[arg(long, value_name = "N", default_value_t = Self::default().max_xml_nodes)]
    pub max_xml_nodes: usize,
}

impl Limits {
    /// For the user's own files, and for replies that the user asked for.
    pub const ANY_SIZE: Self =
        Self { max_xml_depth: 64, max_xml_attributes: 128, max_xml_nodes: usize::MAX };
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_xml_nodes: 8_000_000, ..Self::ANY_SIZE }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the XML is not well-formed at line {line}: {cause}")]
    Malformed { line: usize, cause: String },
    #[error("the XML is over the limit {limit} of {value}")]
    TooBig { limit: &'static str, value: usize },
}

impl<'s> Document<'s> {
    pub fn parse(source: &'s str, limits: &Limits) -> Result<Self, Error> {
        let mut parser = Parser::new(source, limits)?;
        if let Some(offset) = find_illegal(source) {
            let cause = "XML cannot hold this control character".into();
            return Err(Error::Malformed { line: line_at(source, offset), cause });
        }
        while parser.step()? {}
        match (parser.open.last(), parser.document.records.is_empty()) {
            (Some(open), _) => {
                let name = parser.document.str(parser.document.records[open.index].name);
                Err(parser.malformed(format!("<{name}> is never closed")))
            }
            (None, true) => Err(parser.malformed("there is no element")),
            (None, false) => Ok(parser.document),
        }
    }

    /// Only the root element's start tag: enough to address a reply to a broken message.
    pub fn parse_start(source: &'s str, limits: &Limits) -> Option<Self> {
        let mut parser = Parser::new(source, limits).ok()?;
        while parser.document.records.is_empty() {
            parser.step().ok().filter(|more| *more)?;
        }
        Some(parser.document)
    }
}

struct Parser<'s> {
    reader: Reader<&'s [u8]>,
    limits: Limits,
    document: Document<'s>,
    open: Vec<Open>,
    /// The text since the last tag.
    text: Cow<'s, str>,
}

struct Open {
    index: usize,
    default_namespace: u32,
}

impl<'s> Parser<'s> {
    fn new(source: &'s str, limits: &Limits) -> Result<Self, Error> {
        within(source.len(), MAX_SOURCE, "on its size")?;
        let mut document = Document {
            source,
            decoded: String::new(),
            records: Vec::new(),
            attributes: Vec::new(),
            bindings: vec![Binding::default()],
        };
        let (prefix, namespace) =
            (document.span("xml".into()), document.span(XML_NAMESPACE.into()));
        document.bindings.push(Binding { prefix, namespace, outer: 0 });
        let reader = Reader::from_str(source);
        Ok(Self { reader, limits: *limits, document, open: Vec::new(), text: Cow::Borrowed("") })
    }

    /// Takes one event. False at the end of the text.
    fn step(&mut self) -> Result<bool, Error> {
        match self.reader.read_event().map_err(|error| self.malformed(error))? {
            Event::Start(tag) => self.start(&tag)?,
            Event::Empty(tag) => {
                self.start(&tag)?;
                self.end();
            }
            Event::End(_) => self.end(),
            Event::Text(text) => self.append(text.xml10_content())?,
            Event::CData(text) => self.append(text.xml10_content())?,
            Event::GeneralRef(reference) => self.append(self.resolve(&reference)?)?,
            Event::DocType(_) => {
                return Err(self.malformed("a DOCTYPE is not allowed (RFC 6241 section 3.2)"));
            }
            Event::Decl(_) | Event::PI(_) | Event::Comment(_) => {}
            Event::Eof => return Ok(false),
        }
        Ok(true)
    }

    fn start(&mut self, tag: &BytesStart<'_>) -> Result<(), Error> {
        self.keep_stray_text();
        let (mut scope, mut default_namespace) = match self.open.last() {
            Some(parent) => (self.document.records[parent.index].scope, parent.default_namespace),
            None if self.document.records.is_empty() => (1, 0),
            None => return Err(self.malformed("there is a second root element")),
        };
        within(self.open.len() + 1, self.limits.max_xml_depth, "--max-xml-depth")?;

        let first_attribute = self.document.attributes.len();
        if !tag.attributes_raw().is_empty() {
            scope = self.attributes(tag, scope)?;
            default_namespace = self.document.binding(scope, "").unwrap_or_default();
        }
        let (prefix, name) = self.split(tag.name().0)?;
        let namespace = self.binding(scope, prefix)?.unwrap_or(default_namespace);
        let index = self.document.records.len();
        let name = self.document.span(name.into());
        self.document.records.push(Record {
            name,
            text: Span::default(),
            namespace,
            scope,
            first_attribute: first_attribute as u32,
            end: index as u32 + 1,
        });
        self.open.push(Open { index, default_namespace });
        let nodes = index + self.document.attributes.len() + self.document.bindings.len();
        within(nodes, self.limits.max_xml_nodes, "--max-xml-nodes")
    }

    /// Records a tag's attributes, and returns the scope that its declarations make.
    fn attributes(&mut self, tag: &BytesStart<'_>, mut scope: u32) -> Result<u32, Error> {
        let (limit, flag) = (self.limits.max_xml_attributes, "--max-xml-attributes");
        let first = self.document.attributes.len();
        for (count, attribute) in tag.attributes().enumerate() {
            within(count + 1, limit, flag)?;
            let attribute = attribute.map_err(|error| self.malformed(error))?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            let value = value.map_err(|error| self.malformed(error))?;
            if attribute.value.contains('<') || !value.chars().all(is_legal) {
                return Err(self.malformed("an attribute value holds a character it cannot"));
            }
            let declared = match self.split(attribute.key.0)? {
                (None, "xmlns") => Some(""),
                (Some("xmlns"), "xmlns") => return Err(self.malformed("xmlns is reserved")),
                (Some("xmlns"), _) if value.is_empty() => {
                    return Err(self.malformed("a prefix cannot be bound to no namespace"));
                }
                (Some("xmlns"), prefix) => Some(prefix),
                _ => None,
            };
            let value = self.document.span(value);
            if let Some(prefix) = declared {
                let prefix = self.document.span(prefix.into());
                self.document.bindings.push(Binding { prefix, namespace: value, outer: scope });
                scope = self.document.bindings.len() as u32 - 1;
            } else {
                let name = self.document.span(attribute.key.0.into());
                self.document.attributes.push(AttributeRecord { name, value, namespace: 0 });
            }
        }
        // Two bindings of every scope are built in.
        within(self.document.scope(scope).count() - 2, limit, flag)?;
        for at in first..self.document.attributes.len() {
            let (prefix, _) = self.split(self.document.str(self.document.attributes[at].name))?;
            self.document.attributes[at].namespace = self.binding(scope, prefix)?.unwrap_or(0);
        }
        Ok(scope)
    }

    fn end(&mut self) {
        let end = self.document.records.len();
        if self.open.last().is_some_and(|open| open.index + 1 == end) {
            let text = std::mem::take(&mut self.text);
            self.document.records[end - 1].text = self.document.span(text);
        }
        self.keep_stray_text();
        if let Some(open) = self.open.pop() {
            self.document.records[open.index].end = end as u32;
        }
    }

    /// Text beside child elements is kept, so that whoever reads the element can object to it.
    fn keep_stray_text(&mut self) {
        let text = std::mem::take(&mut self.text);
        if let Some(open) = self.open.last()
            && !trim(&text).is_empty()
        {
            self.document.records[open.index].text = self.document.span(text);
        }
    }

    fn append(&mut self, text: Cow<'s, str>) -> Result<(), Error> {
        if self.open.is_empty() && !trim(&text).is_empty() {
            return Err(self.malformed("there is text outside the root element"));
        }
        if self.text.is_empty() {
            self.text = text;
        } else {
            self.text.to_mut().push_str(&text);
        }
        Ok(())
    }

    fn resolve(&self, reference: &BytesRef<'_>) -> Result<Cow<'s, str>, Error> {
        let text = match reference.resolve_char_ref().map_err(|error| self.malformed(error))? {
            Some(c) => is_legal(c).then(|| c.to_string().into()),
            None => quick_xml::escape::resolve_xml_entity(reference).map(Cow::Borrowed),
        };
        text.ok_or_else(|| self.malformed(format!("&{:.40}; is no XML character", &**reference)))
    }

    fn split<'n>(&self, name: &'n str) -> Result<(Option<&'n str>, &'n str), Error> {
        let (prefix, local) = match name.bytes().position(|byte| byte == b':') {
            Some(colon) => (Some(&name[..colon]), &name[colon + 1..]),
            None => (None, name),
        };
        if is_name(local) && prefix.is_none_or(is_name) {
            Ok((prefix, local))
        } else {
            Err(self.malformed(format!("\"{name:.40}\" is not a name")))
        }
    }

    fn binding(&self, scope: u32, prefix: Option<&str>) -> Result<Option<u32>, Error> {
        let undeclared =
            |prefix| self.malformed(format!("the prefix {prefix:.40} is not declared"));
        prefix.map(|p| self.document.binding(scope, p).ok_or_else(|| undeclared(p))).transpose()
    }

    fn malformed(&self, cause: impl ToString) -> Error {
        let line = line_at(self.document.source, self.reader.buffer_position() as usize);
        Error::Malformed { line, cause: cause.to_string().chars().take(200).collect() }
    }
}

fn within(amount: usize, value: usize, limit: &'static str) -> Result<(), Error> {
    if amount > value { Err(Error::TooBig { limit, value }) } else { Ok(()) }
}

fn is_name(name: &str) -> bool {
    let letter = |c: char| c.is_ascii_alphabetic() || c == '_' || (c >= 'À' && c.is_alphabetic());
    name.starts_with(letter)
        && name.chars().all(|c| letter(c) || matches!(c, '0'..='9' | '-' | '.'))
}

fn find_illegal(source: &str) -> Option<usize> {
    // A fold without early exit is vectorized; 0xEF leads the two illegal characters of U+FFFx.
    let suspect =
        |byte: u8| (byte < b' ' && !matches!(byte, b'\t' | b'\n' | b'\r')) || byte == 0xef;
    if !source.bytes().fold(false, |found, byte| found | suspect(byte)) {
        return None;
    }
    source.find(|c| !is_legal(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(source: &str) -> Result<Document<'_>, Error> {
        Document::parse(source, &Limits::default())
    }

    #[test]
    fn text_is_joined_across_references_cdata_and_comments() {
        let document = parse("<a> x&amp;&#13;<![CDATA[<y>]]><!-- c -->\r\né </a>").unwrap();
        assert_eq!(document.root().text(), " x&\r<y>\né ");
    }

    #[test]
    fn namespaces_follow_their_scope() {
        let source = r#"<a xmlns="1" xmlns:p="2"><p:b p:k="v" xmlns:p="3"/><c xmlns=""/><d/></a>"#;
        let document = parse(source).unwrap();
        let children: Vec<_> = document.root().children().collect();
        assert_eq!(children.iter().map(|c| c.namespace()).collect::<Vec<_>>(), ["3", "", "1"]);
        assert_eq!(children[0].attributes().next().unwrap().namespace, "3");
        assert_eq!((children[2].resolve("p"), children[1].resolve("")), (Some("2"), None));
    }

    #[test]
    fn what_is_not_well_formed_is_refused() {
        for source in [
            "",
            "<a>",
            "<a></b>",
            "<a/><a/>",
            "<a/>x",
            "<!DOCTYPE a><a/>",
            "<p:a/>",
            "<a p:b='1'/>",
            "<a b='1' b='2'/>",
            "<a b='<'/>",
            "<a b='&#1;'/>",
            "<a>&nbsp;</a>",
            "<a>&#0;</a>",
            "<a>&#1;</a>",
            "<a>\0</a>",
            "<a>\u{ffff}</a>",
            "<1/>",
        ] {
            assert!(matches!(parse(source), Err(Error::Malformed { .. })), "{source:?}");
        }
    }

    #[test]
    fn each_limit_is_named() {
        let attributes: String = (0..200).map(|n| format!(" a{n}=''")).collect();
        let limits = Limits { max_xml_nodes: 500, ..Limits::default() };
        for (source, flag) in [
            ("<a>".repeat(100), "--max-xml-depth"),
            (format!("<a{attributes}/>"), "--max-xml-attributes"),
            (format!("<a>{}</a>", "<b/>".repeat(600)), "--max-xml-nodes"),
        ] {
            assert!(Document::parse(&source, &limits).err().unwrap().to_string().contains(flag));
        }
    }
}

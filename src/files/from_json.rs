//! RFC 7951 JSON, made into a `<config>` element with each node on the line that it came from.

use std::fmt::{self, Write};

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::{Fault, line_at, to_xml};
use crate::schema::{Kind, Schema, SchemaNode, Type};
use crate::xml::{self, NETCONF, Quoted, Text};

const WRAPPERS: [&str; 5] =
    ["config", "data", "ietf-netconf:config", "ietf-netconf:data", "ietf-restconf:data"];

struct Converter<'s> {
    schema: &'static Schema,
    source: &'s str,
    xml: String,
    /// The line feeds of the source are in `xml` up to here.
    reached: usize,
}

/// An object's members in their order, repeated names included. Values are parts of the source.
struct Members<'s>(Vec<(String, &'s RawValue)>);

pub fn convert(schema: &'static Schema, source: &str) -> Result<String, Fault> {
    let source = &without_comments(source);
    if xml::trim(source).is_empty() {
        return Err(Fault::empty());
    }
    let root = serde_json::from_str(source).map_err(|error| {
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        Fault::at(
            error.line(),
            format!("The JSON is not valid at column {}: {cause}.", error.column()),
        )
    })?;
    let xml = format!(r#"<config xmlns:nc="{NETCONF}">"#);
    let mut converter = Converter { schema, source, xml, reached: 0 };
    let mut members = converter.members(root, "The file")?;
    if let [(name, inner)] = &members.0[..]
        && WRAPPERS.contains(&name.as_str())
    {
        members = converter.members(inner, name)?;
    }
    converter.children(&schema.data, &members)?;
    Ok(converter.xml + "</config>")
}

impl<'s> Converter<'s> {
    fn children(&mut self, parent: &SchemaNode, members: &Members<'s>) -> Result<(), Fault> {
        for (index, (name, value)) in members.0.iter().enumerate() {
            if let Some(annotated) = name.strip_prefix('@') {
                let is_own = annotated.is_empty() && *parent != self.schema.data;
                let is_leaf = parent.find(annotated).is_some_and(SchemaNode::has_value);
                if !(is_own || is_leaf && members.get(annotated).is_some()) {
                    return Err(
                        self.fault(value, format!("\"{name:.80}\" annotates no leaf here."))
                    );
                }
                continue;
            }
            let node = self.child(parent, name).map_err(|message| self.fault(value, message))?;
            if members.0[..index].iter().any(|(earlier, _)| earlier == name) {
                return Err(self.fault(value, format!("\"{name}\" is in this object twice.")));
            }
            let metadata = members.annotation(name);
            if !node.has_entries() {
                self.element(parent, node, value, metadata)?;
                continue;
            }
            let metadata = metadata.map(|array| self.array(array, name)).transpose()?;
            for (index, entry) in self.array(value, name)?.into_iter().enumerate() {
                let metadata = metadata.as_ref().and_then(|array| array.get(index).copied());
                self.element(parent, node, entry, metadata)?;
            }
        }
        Ok(())
    }

    fn child<'n>(&self, parent: &'n SchemaNode, name: &str) -> Result<&'n SchemaNode, String> {
        parent.find(name).filter(|_| !name.contains('/')).ok_or_else(|| {
            let known = parent.children.iter().filter(|child| child.config).map(|child| {
                match *parent == self.schema.data {
                    true => format!("{}:{}", child.module.name, child.name),
                    false => child.name.into(),
                }
            });
            let known = known.collect::<Vec<_>>().join(", ");
            format!("There is no \"{name:.80}\" here. Known are: {known}.")
        })
    }

    fn element(
        &mut self,
        parent: &SchemaNode,
        node: &SchemaNode,
        value: &'s RawValue,
        metadata: Option<&'s RawValue>,
    ) -> Result<(), Fault> {
        self.catch_up(value);
        self.push(format_args!("<{}", node.name));
        if *parent == self.schema.data || parent.module != node.module {
            self.push(format_args!(r#" xmlns="{}""#, node.module.namespace));
        }
        match node.kind {
            Kind::Leaf | Kind::LeafList => {
                let text = self.scalar(node, value)?;
                self.attributes(metadata)?;
                let prefixes = to_xml::prefixes(self.schema, node, &text);
                let text = Text(&text).to_string().replace('\n', "&#10;");
                self.push(format_args!("{prefixes}>{text}"));
            }
            Kind::Container { .. } | Kind::List { .. } => {
                let members = self.members(value, node.name)?;
                self.attributes(members.get("@"))?;
                self.xml.push('>');
                self.children(node, &members)?;
            }
        }
        self.push(format_args!("</{}>", node.name));
        Ok(())
    }

    /// The metadata of RFC 7952, of which an edit has one.
    fn attributes(&mut self, metadata: Option<&'s RawValue>) -> Result<(), Fault> {
        let Some(metadata) = metadata.filter(|it| it.get() != "null") else { return Ok(()) };
        for (name, value) in self.members(metadata, "Metadata")?.0 {
            let operation = serde_json::from_str::<String>(value.get()).ok();
            let Some(operation) = operation.filter(|_| name == "ietf-netconf:operation") else {
                let message = "The only annotation is \"ietf-netconf:operation\", a string.";
                return Err(self.fault(value, message.into()));
            };
            self.push(format_args!(" nc:operation={}", Quoted(&operation)));
        }
        Ok(())
    }

    /// A number may be in quotes or not, whatever its size: either way its digits are kept.
    fn scalar(&self, leaf: &SchemaNode, value: &RawValue) -> Result<String, Fault> {
        let refuse = |why: &str| Err(self.fault(value, format!("{} {why}.", leaf.name)));
        let text = value.get();
        match text.as_bytes().first() {
            Some(b'"') => match serde_json::from_str::<String>(text) {
                Ok(text) if text.chars().all(xml::is_legal) => Ok(text),
                _ => refuse("holds a character that a YANG string cannot"),
            },
            Some(b'[') if leaf.ty == Type::Empty => Ok(String::new()),
            Some(b'[' | b'{') => refuse("takes a single value"),
            Some(b'n') => refuse("cannot be null: leave it out instead"),
            // Tools that know only floating point write 100 as 100.0.
            _ => match (&leaf.ty, text.split_once('.')) {
                (Type::Integer { .. }, Some((whole, zeros)))
                    if zeros.bytes().all(|b| b == b'0') =>
                {
                    Ok(whole.into())
                }
                _ => Ok(text.into()),
            },
        }
    }

    fn members(&self, value: &'s RawValue, what: &str) -> Result<Members<'s>, Fault> {
        serde_json::from_str(value.get())
            .map_err(|_| self.fault(value, format!("{what} must be an object, in {{ }}.")))
    }

    fn array(&self, value: &'s RawValue, what: &str) -> Result<Vec<&'s RawValue>, Fault> {
        serde_json::from_str(value.get())
            .map_err(|_| self.fault(value, format!("{what} must be an array, in [ ].")))
    }

    fn catch_up(&mut self, value: &RawValue) {
        let offset = self.offset(value);
        self.xml.extend(self.source[self.reached..offset].matches('\n'));
        self.reached = offset;
    }

    fn push(&mut self, text: fmt::Arguments<'_>) {
        self.xml.write_fmt(text).expect("a String accepts writes");
    }

    fn offset(&self, value: &RawValue) -> usize {
        value.get().as_ptr().addr() - self.source.as_ptr().addr()
    }

    fn fault(&self, value: &RawValue, message: String) -> Fault {
        Fault::at(line_at(self.source, self.offset(value)), message)
    }
}

impl<'s> Members<'s> {
    fn get(&self, name: &str) -> Option<&'s RawValue> {
        self.0.iter().find(|member| member.0 == name).map(|member| member.1)
    }

    fn annotation(&self, name: &str) -> Option<&'s RawValue> {
        self.0.iter().find(|member| member.0.strip_prefix('@') == Some(name)).map(|member| member.1)
    }
}

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// Blanks what editors allow and JSON does not: comments, and a comma before a closing bracket.
fn without_comments(source: &str) -> String {
    let (mut bytes, mut at, mut comma) = (source.as_bytes().to_vec(), 0, None);
    while at < bytes.len() {
        let rest = &bytes[at..];
        let comment = match rest {
            [b'/', b'/', ..] => Some(memchr::memchr(b'\n', rest).unwrap_or(rest.len())),
            [b'/', b'*', inside @ ..] => memchr::memmem::find(inside, b"*/").map(|end| end + 4),
            _ => None,
        };
        if let Some(length) = comment {
            bytes[at..at + length].iter_mut().filter(|b| **b != b'\n').for_each(|b| *b = b' ');
            at += length;
            continue;
        }
        match bytes[at] {
            b' ' | b'\t' | b'\n' => {}
            b',' => comma = Some(at),
            b']' | b'}' => comma.take().into_iter().for_each(|comma| bytes[comma] = b' '),
            b'"' => {
                (comma, at) = (None, at + 1);
                while bytes.get(at).is_some_and(|byte| *byte != b'"') {
                    at += if bytes[at] == b'\\' { 2 } else { 1 };
                }
            }
            _ => comma = None,
        }
        at += 1;
    }
    String::from_utf8(bytes).expect("only whole characters were blanked")
}

//! Leaf values, in canonical form, and the types that they are read by.

use std::fmt::{self, Display, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

use compact_str::CompactString;

use super::{Guard, Module, SchemaNode};
use crate::xml;

/// Lists are sorted by this order: numbers and addresses by value, text by its bytes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Value {
    Empty,
    Bool(bool),
    Unsigned(u64),
    Signed(i64),
    Address(IpAddr),
    /// Any other type. A prefix inside an identity or a path is the name of a module.
    Text(CompactString),
}

/// The common types are read here, which is quick, and libyang reads the rest. A path is checked
/// only when the data is validated.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Type {
    Empty,
    Boolean,
    /// `wide` marks 64 bits, which JSON writes as a string (RFC 7951 section 6.1).
    Integer {
        ranges: Vec<RangeInclusive<i128>>,
        signed: bool,
        wide: bool,
    },
    Enumeration(Vec<&'static str>),
    Address {
        v4: bool,
        v6: bool,
    },
    String {
        lengths: Vec<RangeInclusive<i128>>,
        has_pattern: bool,
    },
    Identity,
    /// An instance identifier or an XPath expression.
    Path,
    Other,
}

/// Says which module a prefix inside a value stands for; `""` asks for the default.
pub type Prefixes<'a> = &'a dyn Fn(&str) -> Option<&'static Module>;

impl SchemaNode {
    /// Reads the value of this leaf or leaf-list, or says in a sentence why it is none.
    pub fn parse(&self, text: &str, prefixes: Prefixes<'_>) -> Result<Value, String> {
        self.read(text, prefixes).map_err(|expected| match self.guard {
            Guard::DenyAll => format!("The value of {} is not valid: {expected}", self.name),
            _ => format!("\"{text:.130}\" is not a valid {}: {expected}", self.name),
        })
    }

    fn read(&self, text: &str, prefixes: Prefixes<'_>) -> Result<Value, String> {
        let token = xml::trim(text);
        match &self.ty {
            Type::Empty if token.is_empty() => Ok(Value::Empty),
            Type::Empty => Err("it takes no value.".into()),
            Type::Boolean => token.parse().map(Value::Bool).or(Err("use true or false.".into())),
            Type::Integer { ranges, signed, .. } => match token.parse() {
                Ok(number) if ranges.iter().any(|range| range.contains(&number)) => {
                    Ok(match signed {
                        true => Value::Signed(number as i64),
                        false => Value::Unsigned(number as u64),
                    })
                }
                _ => Err(format!("use a whole number in {}.", Ranges(ranges))),
            },
            Type::Enumeration(names) => match names.iter().find(|name| **name == token) {
                Some(name) => Ok(Value::Text(CompactString::const_new(name))),
                None => Err(format!("use one of {}.", names.join(", "))),
            },
            Type::Address { v4, v6 } => match token.parse::<IpAddr>() {
                Ok(address) if [*v6, *v4][usize::from(address.is_ipv4())] => Ok(address.into()),
                _ if !v4 => Err("use an IPv6 address.".into()),
                _ if !v6 => Err("use an IPv4 address.".into()),
                _ => Err("use an IPv4 or IPv6 address, with no zone or prefix length.".into()),
            },
            Type::String { lengths, has_pattern } => {
                let length = text.chars().count() as i128;
                if !lengths.iter().any(|range| range.contains(&length)) {
                    Err(format!("it has {length} characters, and may have {}.", Ranges(lengths)))
                } else if let Some(c) = text.chars().find(|c| is_noncharacter(*c)) {
                    Err(format!("a YANG string cannot hold U+{:04X}.", u32::from(c)))
                } else if *has_pattern {
                    self.ask_libyang(text)
                } else {
                    Ok(text.into())
                }
            }
            Type::Identity => {
                let (prefix, name) = token.split_once(':').unwrap_or(("", token));
                let module = prefixes(prefix).ok_or_else(|| unknown_prefix(prefix))?;
                self.ask_libyang(&format!("{}:{name}", module.name))
            }
            Type::Path => qualify(token, prefixes).map(Value::from),
            Type::Other => self.ask_libyang(token),
        }
    }

    fn ask_libyang(&self, text: &str) -> Result<Value, String> {
        self.handle.ok_or("it takes no value.")?.canonical(text).map(Value::from)
    }
}

/// RFC 7950 section 9.4 excludes these, although XML can carry most of them.
fn is_noncharacter(c: char) -> bool {
    matches!(c, '\u{fdd0}'..='\u{fdef}') || u32::from(c) & 0xfffe == 0xfffe
}

/// Rewrites a path so that each name has its module's name as prefix. A name without a prefix is
/// in the module of the name before it, as in JSON (RFC 7951 section 6.11).
fn qualify(mut path: &str, prefixes: Prefixes<'_>) -> Result<String, String> {
    let (mut qualified, mut module) = (String::new(), None);
    while let Some(first) = path.chars().next() {
        let length = match first {
            '\'' | '"' => path[1..].find(first).ok_or("a quote is never closed.")? + 2,
            'a'..='z' | 'A'..='Z' | '_' | '$' => path[1..]
                .find(|c: char| !c.is_ascii_alphanumeric() && !"_-.:".contains(c))
                .map_or(path.len(), |end| end + 1),
            _ => first.len_utf8(),
        };
        let (mut token, rest) = path.split_at(length);
        if first == '$' && token != "$USER" {
            return Err("the only variable is $USER.".into());
        } else if first.is_ascii_alphabetic() || first == '_' {
            if let Some((prefix, name)) = token.split_once(':') {
                (module, token) = (Some(prefixes(prefix).ok_or(unknown_prefix(prefix))?), name);
            }
            qualified += module.ok_or("the first name in a path needs a prefix.")?.name;
            qualified.push(':');
        }
        qualified += token;
        path = rest;
    }
    Ok(qualified)
}

fn unknown_prefix(prefix: &str) -> String {
    format!("the prefix \"{prefix:.40}\" does not stand for a module of this server.")
}

struct Ranges<'a>(&'a [RangeInclusive<i128>]);

impl Display for Ranges<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, range) in self.0.iter().enumerate() {
            let separator = if index > 0 { " or " } else { "" };
            write!(f, "{separator}{}..{}", range.start(), range.end())?;
        }
        Ok(())
    }
}

impl Value {
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    pub fn as_bool(&self) -> Option<bool> {
        match self {
            Self::Bool(value) => Some(*value),
            _ => None,
        }
    }

    pub fn as_number<T: TryFrom<u64>>(&self) -> Option<T> {
        match self {
            Self::Unsigned(number) => T::try_from(*number).ok(),
            _ => None,
        }
    }

    pub fn as_address(&self) -> Option<IpAddr> {
        match self {
            Self::Address(address) => Some(*address),
            _ => None,
        }
    }

    /// Writes the canonical form, without the cost of `write!` for the commonest values.
    pub fn write(&self, out: &mut impl Write) -> fmt::Result {
        match self {
            Self::Empty => Ok(()),
            Self::Bool(value) => out.write_str(if *value { "true" } else { "false" }),
            Self::Unsigned(number) => out.write_str(itoa::Buffer::new().format(*number)),
            Self::Signed(number) => out.write_str(itoa::Buffer::new().format(*number)),
            Self::Address(IpAddr::V4(address)) => {
                for (separator, octet) in ["", ".", ".", "."].iter().zip(address.octets()) {
                    out.write_str(separator)?;
                    out.write_str(itoa::Buffer::new().format(octet))?;
                }
                Ok(())
            }
            Self::Address(address) => write!(out, "{address}"),
            Self::Text(text) => out.write_str(text),
        }
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f)
    }
}

macro_rules! value_from {
    ($($variant:ident: $($source:ty),+;)+) => {$($(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )+)+};
}

value_from! {
    Bool: bool;
    Unsigned: u8, u16, u32, u64;
    Address: IpAddr, Ipv4Addr, Ipv6Addr;
    Text: &str, String, &String, CompactString;
}

/// A `yang:date-and-time`, to the millisecond.
impl From<jiff::Timestamp> for Value {
    fn from(time: jiff::Timestamp) -> Self {
        format!("{time:.3}").into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schema::Schema;

    fn parse(path: &str, text: &str) -> Result<String, String> {
        let schema = Schema::builtin();
        let prefixes = |prefix: &str| schema.module("tinct-te").filter(|_| prefix == "x");
        schema.data.find(path).unwrap().parse(text, &prefixes).map(|value| value.to_string())
    }

    #[test]
    fn values_become_canonical() {
        let rule = "nacm/rule-list/rule";
        for (path, text, canonical) in [
            ("te/tunnels/tunnel/color", "\n +007 ", "7"),
            ("te/tunnels/tunnel/destination", "2001:DB8:0::1", "2001:db8::1"),
            ("te/tunnels/tunnel/name", " a ", " a "),
            (&format!("{rule}/access-operations"), "update  read", "read update"),
            (
                &format!("{rule}/path"),
                "/x:te/tunnels[a='x:y']",
                "/tinct-te:te/tinct-te:tunnels[tinct-te:a='x:y']",
            ),
        ] {
            assert_eq!(parse(path, text).as_deref(), Ok(canonical));
        }
    }

    #[test]
    fn a_bad_value_is_told_what_would_do() {
        for (path, text, advice) in [
            ("te/tunnels/tunnel/color", "4294967296", "0..4294967295"),
            ("te/tunnels/tunnel/admin-state", "off", "up, down"),
            ("te/tunnels/tunnel/destination", "192.0.2.1%eth0", "no zone"),
            ("te/tunnels/tunnel/name", "", "1..120"),
            ("te/tunnels/tunnel/name", "\u{fdd0}", "U+FDD0"),
            ("segment-routing/policies/policy/color", "0", "1..4294967295"),
            ("segment-routing/policies/policy/name", "é", "printable ASCII"),
            ("segment-routing/policies/policy/binding-sid/srv6-sid", "192.0.2.1", "IPv6"),
            ("nacm/rule-list/rule/path", "/y:te", "prefix \"y\""),
            ("nacm/rule-list/rule/path", "/x:te/tunnels/tunnel[name=$user]", "$USER"),
        ] {
            let message = parse(path, text).unwrap_err();
            assert!(message.contains(advice), "{message}");
        }
    }

    #[test]
    fn every_leaf_reads_values_as_libyang_does() {
        fn check(node: &SchemaNode, texts: &[String]) {
            node.children.iter().filter(|child| child.config).for_each(|child| check(child, texts));
            let mut texts = texts.to_vec();
            match &node.ty {
                Type::Path | Type::Identity | Type::Other => return,
                Type::Enumeration(names) => texts.extend(names.iter().map(|name| name.to_string())),
                Type::Integer { ranges, .. } => {
                    let edges = ranges.iter().flat_map(|range| [range.start(), range.end()]);
                    texts.extend(edges.flat_map(|edge| edge - 1..=edge + 1).map(|n| n.to_string()));
                }
                Type::String { lengths, .. } => {
                    let edges = lengths.iter().flat_map(|range| [range.start(), range.end()]);
                    let lengths = edges.filter_map(|&edge| u16::try_from(edge).ok());
                    let lengths =
                        lengths.flat_map(|edge| [usize::from(edge), usize::from(edge) + 1]);
                    texts.extend(lengths.flat_map(|length| ["a", "é"].map(|c| c.repeat(length))));
                }
                _ => {}
            }
            for text in texts {
                let ours = node.parse(&text, &|_| None).map(|value| value.to_string());
                assert_eq!(
                    ours.ok(),
                    node.handle.unwrap().canonical(&text).ok(),
                    "{node:?} {text}"
                );
            }
        }
        let texts = "|true|false|True|+7|-0|007|1.0|1e3|up|a b|\u{7f}|192.0.2.1|192.0.2.256|192.0.2|\
                     0.0.0.0|::|2001:DB8::01|::ffff:192.0.2.1|1:0:0:1:0:0:0:1|fe80::1%eth0|1::2::3";
        check(&Schema::builtin().data, &Vec::from_iter(texts.split('|').map(String::from)));
    }

    #[test]
    fn a_bad_secret_is_not_repeated() {
        let message = parse("pcep/entity/peers/peer/auth/md5-key", &"s3cret".repeat(20));
        assert!(!message.unwrap_err().contains("s3cret"));
    }
}

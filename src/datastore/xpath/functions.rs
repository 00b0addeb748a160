//! The core function library (XPath 1.0 section 4), and YANG's (RFC 7950 section 10).

use std::collections::HashMap;
use std::rc::Rc;

use regex_lite::RegexBuilder;

use super::eval::{Context, Evaluated, Evaluator, Nodes, Object};
use super::place::Place;
use super::syntax::Expr;
use crate::datastore::tree::Path;
use crate::schema::{SchemaNode, Type};

/// The size of a compiled pattern, to which the time for each character is proportional.
const MAX_PATTERN_BYTES: usize = 16 * 1024;

/// Each function, with the least and the most arguments that it takes.
const LIBRARY: [(&str, usize, usize); 34] = [
    ("last", 0, 0),
    ("position", 0, 0),
    ("count", 1, 1),
    ("id", 1, 1),
    ("local-name", 0, 1),
    ("namespace-uri", 0, 1),
    ("name", 0, 1),
    ("string", 0, 1),
    ("concat", 2, usize::MAX),
    ("starts-with", 2, 2),
    ("contains", 2, 2),
    ("substring-before", 2, 2),
    ("substring-after", 2, 2),
    ("substring", 2, 3),
    ("string-length", 0, 1),
    ("normalize-space", 0, 1),
    ("translate", 3, 3),
    ("boolean", 1, 1),
    ("not", 1, 1),
    ("true", 0, 0),
    ("false", 0, 0),
    ("lang", 1, 1),
    ("number", 0, 1),
    ("sum", 1, 1),
    ("floor", 1, 1),
    ("ceiling", 1, 1),
    ("round", 1, 1),
    ("current", 0, 0),
    ("re-match", 2, 2),
    ("deref", 1, 1),
    ("derived-from", 2, 2),
    ("derived-from-or-self", 2, 2),
    ("enum-value", 1, 1),
    ("bit-is-set", 2, 2),
];

pub fn find(name: &str, arguments: usize) -> Result<&'static str, String> {
    match LIBRARY.iter().find(|function| function.0 == name) {
        Some(&(name, least, most)) if (least..=most).contains(&arguments) => Ok(name),
        Some(_) => Err(format!("{name}() does not take {arguments} arguments")),
        None => Err(format!("there is no function {name:.40}()")),
    }
}

impl Evaluator {
    pub fn call(&self, name: &str, arguments: &[Expr], context: Context<'_>) -> Evaluated {
        // An argument that is left out is the context node.
        let object = |at: usize| self.eval(arguments.get(at).unwrap_or(&Expr::Context), context);
        let string = |at| self.string(object(at)?);
        let number = |at| self.number(object(at)?);
        Ok(match name {
            "last" => Object::Number(context.size as f64),
            "position" => Object::Number(context.position as f64),
            "count" => Object::Number(object(0)?.nodes()?.len() as f64),
            "current" => Object::Nodes(vec![self.root.clone()]),
            // Our data has neither IDs nor languages.
            "id" => Object::Nodes(Vec::new()),
            "lang" | "false" => Object::Boolean(false),
            "true" => Object::Boolean(true),
            "boolean" => Object::Boolean(object(0)?.boolean()),
            "not" => Object::Boolean(!object(0)?.boolean()),
            "starts-with" => Object::Boolean(string(0)?.starts_with(&string(1)?)),
            "contains" => Object::Boolean(string(0)?.contains(&string(1)?)),
            "string-length" => Object::Number(string(0)?.chars().count() as f64),
            "number" => Object::Number(number(0)?),
            "floor" => Object::Number(number(0)?.floor()),
            "ceiling" => Object::Number(number(0)?.ceil()),
            "round" => Object::Number(round(number(0)?)),
            "sum" => {
                let term = |node| Ok(Object::String(self.string_value(&node)?).atomic_number());
                Object::Number(object(0)?.nodes()?.into_iter().map(term).sum::<Evaluated<f64>>()?)
            }
            "local-name" | "name" | "namespace-uri" => {
                let nodes = object(0)?.nodes()?;
                let element =
                    nodes.first().filter(|node| node.is_element()).map(|node| node.schema);
                let part = element
                    .map(|e| if name == "namespace-uri" { e.module.namespace } else { e.name });
                Object::String(part.unwrap_or_default().into())
            }
            "concat" => self.text((0..arguments.len()).map(string).collect::<Evaluated<_>>()?)?,
            "substring-before" | "substring-after" => {
                let (text, separator) = (string(0)?, string(1)?);
                let (before, after) = text.split_once(&separator).unwrap_or_default();
                Object::String(if name == "substring-before" { before } else { after }.into())
            }
            "substring" => {
                let first = round(number(1)?);
                let end =
                    if arguments.len() > 2 { first + round(number(2)?) } else { f64::INFINITY };
                let inside =
                    |(c, at): (char, u32)| (first..end).contains(&f64::from(at)).then_some(c);
                Object::String(string(0)?.chars().zip(1..).filter_map(inside).collect())
            }
            "normalize-space" => {
                Object::String(string(0)?.split_ascii_whitespace().collect::<Vec<_>>().join(" "))
            }
            "translate" => Object::String(translate(&string(0)?, &string(1)?, &string(2)?)),
            "re-match" => Object::Boolean(self.matches(&string(0)?, string(1)?)?),
            "deref" => Object::Nodes(match object(0)?.nodes()?.first() {
                Some(leaf) => self.referent(leaf).into_iter().collect(),
                None => Nodes::new(),
            }),
            // The parser has replaced the base with the identities that pass.
            "derived-from" | "derived-from-or-self" => {
                let passing: Vec<_> = (1..arguments.len()).map(string).collect::<Evaluated<_>>()?;
                Object::Boolean(object(0)?.nodes()?.iter().any(|node| {
                    let value = node.value().filter(|_| node.schema.ty == Type::Identity);
                    value.is_some_and(|value| passing.iter().any(|it| value.as_str() == Some(it)))
                }))
            }
            "enum-value" => {
                let value = object(0)?.nodes()?.first().and_then(|node| {
                    let Type::Enumeration(names) = &node.schema.ty else { return None };
                    names
                        .iter()
                        .position(|name| node.value().and_then(|v| v.as_str()) == Some(name))
                });
                Object::Number(value.map_or(f64::NAN, |value| value as f64))
            }
            "bit-is-set" => {
                let (nodes, bit) = (object(0)?.nodes()?, string(1)?);
                let bits = nodes.first().filter(|node| node.schema.ty == Type::Other);
                let bits = bits.and_then(|node| node.value()?.as_str());
                Object::Boolean(bits.is_some_and(|bits| bits.split(' ').any(|set| set == bit)))
            }
            _ => Object::String(string(0)?),
        })
    }

    fn matches(&self, text: &str, pattern: String) -> Evaluated<bool> {
        // Only a counted repetition makes a short pattern large.
        let states = if pattern.contains('{') { MAX_PATTERN_BYTES / 32 } else { pattern.len() };
        self.spend(text.len() * states.min(MAX_PATTERN_BYTES) / 64)?;
        let mut last = self.pattern.borrow_mut();
        let (_, regex) = match &mut *last {
            Some(known) if known.0 == pattern => known,
            slot => {
                self.spend(states + pattern.len())?;
                let regex = RegexBuilder::new(&anchored(&pattern)?)
                    .size_limit(MAX_PATTERN_BYTES)
                    .build()
                    .map_err(|error| super::invalid(&format!("in a pattern, {error}")))?;
                slot.insert((pattern, regex))
            }
        };
        Ok(regex.is_match(text))
    }

    /// The key that a leafref refers to. Ours all refer to the key of a list outside other lists.
    fn referent(&self, leaf: &Place) -> Option<Rc<Place>> {
        let (value, path) = (leaf.value()?, leaf.schema.refers_to.as_ref()?);
        let mut places = vec![self.root.clone()];
        for step in Path::find(self.root.schema, path)?.0 {
            let key = |list: &SchemaNode| (list.keys().len() == 1).then(|| [value.clone()].into());
            let children = places.iter().flat_map(|it| it.children(|s| s == step.schema, key));
            places = children.collect();
            self.spend(places.len()).ok()?;
        }
        places.into_iter().find(|place| place.value() == Some(value))
    }
}

/// A pattern of XML Schema matches the whole text, and has no anchors of its own.
fn anchored(pattern: &str) -> Evaluated<String> {
    let (mut translated, mut in_class, mut escaped) = (String::new(), false, false);
    for c in pattern.chars() {
        match c {
            _ if escaped => {}
            '[' if in_class => return Err(super::invalid("classes cannot be subtracted").into()),
            '[' | ']' => in_class = c == '[',
            '^' | '$' if !in_class => translated.push('\\'),
            _ => {}
        }
        escaped = !escaped && c == '\\';
        translated.push(c);
    }
    Ok(format!("^(?:{translated})$"))
}

/// Halves go towards positive infinity, unlike in Rust.
fn round(number: f64) -> f64 {
    (number + 0.5).floor()
}

fn translate(text: &str, from: &str, to: &str) -> String {
    let (mut to, mut table) = (to.chars(), HashMap::new());
    for c in from.chars() {
        table.entry(c).or_insert(to.next());
    }
    text.chars().filter_map(|c| table.get(&c).copied().unwrap_or(Some(c))).collect()
}

//! The core function library (XPath 1.0 section 4), and YANG's `current()`.

use std::collections::HashMap;

use super::eval::{Context, Evaluated, Evaluator, Object};
use super::syntax::Expr;

/// Each function, with the least and the most arguments that it takes.
const LIBRARY: [(&str, usize, usize); 28] = [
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
            _ => Object::String(string(0)?),
        })
    }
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

//! The grammar of XPath 1.0.

use super::functions;
use crate::schema::Schema;

/// Bounds the recursion of the parser and of the evaluator.
const MAX_NESTING: usize = 32;
/// Parsed, an expression may take a hundred times its length.
const MAX_LENGTH: usize = 1 << 17;

pub enum Expr {
    /// Operators of one precedence, from left to right. A flat list keeps the tree shallow.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    Negate(Box<Expr>),
    /// `identity` is the text with its prefix resolved, for comparing with an identityref.
    Literal {
        text: String,
        identity: Option<String>,
    },
    Number(f64),
    Call(&'static str, Vec<Expr>),
    Filter(Box<Expr>, Vec<Expr>),
    Path(Box<Expr>, Vec<Step>),
    Root,
    Context,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    Union,
}

pub struct Step {
    pub axis: Axis,
    pub test: Test,
    pub predicates: Vec<Expr>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Axis {
    Child,
    Descendant,
    DescendantOrSelf,
    Parent,
    Ancestor,
    AncestorOrSelf,
    FollowingSibling,
    PrecedingSibling,
    Following,
    Preceding,
    Itself,
    /// Attributes and namespaces, of which our data has none.
    Empty,
}

pub enum Test {
    /// `None` matches any module, or any name.
    Element {
        module: Option<&'static str>,
        name: Option<String>,
    },
    Node,
    Text,
    /// Comments and processing instructions.
    Never,
}

/// From the loosest binding to the tightest.
const PRECEDENCE: [&[(&str, Operator)]; 7] = {
    use Operator::*;
    [
        &[("or", Or)],
        &[("and", And)],
        &[("=", Equal), ("!=", NotEqual)],
        &[("<=", LessOrEqual), (">=", GreaterOrEqual), ("<", Less), (">", Greater)],
        &[("+", Add), ("-", Subtract)],
        &[("*", Multiply), ("div", Divide), ("mod", Modulo)],
        &[("|", Union)],
    ]
};

const NODE_TYPES: [&str; 4] = ["node", "text", "comment", "processing-instruction"];

/// Gives the name of the module that a prefix stands for.
type Prefixes<'a> = &'a dyn Fn(&str) -> Option<&'static str>;
type Parsed<T> = Result<T, String>;

pub fn parse(schema: &Schema, text: &str, prefixes: Prefixes<'_>) -> Parsed<Expr> {
    if text.len() > MAX_LENGTH {
        return Err(format!("it is longer than the limit of {MAX_LENGTH} bytes"));
    }
    let mut parser = Parser { schema, rest: text.trim_start(), prefixes, nesting: 0 };
    let expr = parser.expr()?;
    if parser.rest.is_empty() { Ok(expr) } else { parser.expected("an operator") }
}

struct Parser<'a> {
    schema: &'a Schema,
    /// Never starts with white space.
    rest: &'a str,
    prefixes: Prefixes<'a>,
    nesting: usize,
}

impl<'a> Parser<'a> {
    fn expr(&mut self) -> Parsed<Expr> {
        self.nested(|parser| parser.chain(0))
    }

    fn nested(&mut self, inner: impl FnOnce(&mut Self) -> Parsed<Expr>) -> Parsed<Expr> {
        if self.nesting == MAX_NESTING {
            return Err(format!("it is nested deeper than the limit of {MAX_NESTING}"));
        }
        self.nesting += 1;
        let expr = inner(self);
        self.nesting -= 1;
        expr
    }

    fn chain(&mut self, level: usize) -> Parsed<Expr> {
        let Some(operators) = PRECEDENCE.get(level) else { return self.path() };
        if operators[0].1 == Operator::Union && self.eat("-") {
            return Ok(Expr::Negate(self.nested(|parser| parser.chain(level))?.into()));
        }
        let (first, mut others) = (self.chain(level + 1)?, Vec::new());
        while let Some((_, operator)) = operators.iter().find(|(token, _)| self.eat(token)) {
            others.push((*operator, self.chain(level + 1)?));
        }
        Ok(if others.is_empty() { first } else { Expr::Chain(first.into(), others) })
    }

    fn path(&mut self) -> Parsed<Expr> {
        let mut steps = Vec::with_capacity(1);
        let start = if let Some(primary) = self.primary()? {
            let predicates = self.predicates()?;
            if predicates.is_empty() { primary } else { Expr::Filter(primary.into(), predicates) }
        } else if let Some(after) = self.rest.strip_prefix('/') {
            if !after.trim_start().starts_with(|c| is_name_start(c) || "/*.@".contains(c)) {
                self.advance(1);
            }
            Expr::Root
        } else {
            steps.push(self.step()?);
            Expr::Context
        };
        loop {
            if self.eat("//") {
                steps.push(Step::any(Axis::DescendantOrSelf));
            } else if !self.eat("/") {
                return Ok(if steps.is_empty() { start } else { Expr::Path(start.into(), steps) });
            }
            steps.push(self.step()?);
        }
    }

    fn primary(&mut self) -> Parsed<Option<Expr>> {
        let digits = self.rest.find(|c: char| !c.is_ascii_digit() && c != '.');
        let digits = &self.rest[..digits.unwrap_or(self.rest.len())];
        let name = self.name();
        let is_call = !name.is_empty() && self.rest[name.len()..].trim_start().starts_with('(');
        Ok(Some(if let Ok(number) = digits.parse() {
            self.advance(digits.len());
            Expr::Number(number)
        } else if let Some(text) = self.literal()? {
            let identity = text.split_once(':');
            let identity =
                identity.and_then(|(p, name)| Some(format!("{}:{name}", (self.prefixes)(p)?)));
            Expr::Literal { text: text.into(), identity }
        } else if self.eat("(") {
            let inner = self.expr()?;
            self.require(")")?;
            inner
        } else if is_call && !NODE_TYPES.contains(&name) {
            self.advance(name.len());
            self.call(name)?
        } else {
            return Ok(None);
        }))
    }

    fn call(&mut self, name: &str) -> Parsed<Expr> {
        self.require("(")?;
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if !arguments.is_empty() {
                self.require(",")?;
            }
            arguments.push(self.expr()?);
        }
        let name = functions::find(name, arguments.len())?;
        if name.starts_with("derived-from") {
            let passing = self.derived(&arguments.remove(1), name.ends_with("self"))?;
            arguments
                .extend(passing.into_iter().map(|text| Expr::Literal { text, identity: None }));
        }
        Ok(Expr::Call(name, arguments))
    }

    /// The identities that derive from the one that a literal names.
    fn derived(&self, base: &Expr, or_self: bool) -> Parsed<Vec<String>> {
        let Expr::Literal { text, identity } = base else {
            return Err("an identity must be given as a literal".into());
        };
        for module in &self.schema.modules {
            for (name, derived) in &module.identities {
                let qualified = format!("{}:{name}", module.name);
                if name == text || identity.as_ref() == Some(&qualified) {
                    return Ok(derived
                        .iter()
                        .cloned()
                        .chain(or_self.then_some(qualified))
                        .collect());
                }
            }
        }
        Err(format!("there is no identity \"{text:.80}\""))
    }

    fn literal(&mut self) -> Parsed<Option<&'a str>> {
        let Some(quote) = self.rest.chars().next().filter(|c| matches!(c, '\'' | '"')) else {
            return Ok(None);
        };
        let (text, _) = self.rest[1..].split_once(quote).ok_or("a quote is never closed")?;
        self.advance(text.len() + 2);
        Ok(Some(text))
    }

    fn step(&mut self) -> Parsed<Step> {
        if self.eat("..") {
            return Ok(Step::any(Axis::Parent));
        } else if self.eat(".") {
            return Ok(Step::any(Axis::Itself));
        }
        Ok(Step { axis: self.axis()?, test: self.test()?, predicates: self.predicates()? })
    }

    fn axis(&mut self) -> Parsed<Axis> {
        let name = self.name();
        let Some(after) = self.rest[name.len()..].trim_start().strip_prefix("::") else {
            return Ok(if self.eat("@") { Axis::Empty } else { Axis::Child });
        };
        self.rest = after.trim_start();
        Ok(match name {
            "child" => Axis::Child,
            "descendant" => Axis::Descendant,
            "descendant-or-self" => Axis::DescendantOrSelf,
            "parent" => Axis::Parent,
            "ancestor" => Axis::Ancestor,
            "ancestor-or-self" => Axis::AncestorOrSelf,
            "following-sibling" => Axis::FollowingSibling,
            "preceding-sibling" => Axis::PrecedingSibling,
            "following" => Axis::Following,
            "preceding" => Axis::Preceding,
            "self" => Axis::Itself,
            "attribute" | "namespace" => Axis::Empty,
            _ => return Err(format!("there is no axis \"{name:.40}\"")),
        })
    }

    fn test(&mut self) -> Parsed<Test> {
        let mut module = None;
        let prefix = self.name();
        if let Some(after) = self.rest[prefix.len()..].strip_prefix(':') {
            let undeclared = || format!("the prefix \"{prefix:.40}\" is not declared");
            (module, self.rest) = (Some((self.prefixes)(prefix).ok_or_else(undeclared)?), after);
        }
        if self.eat("*") {
            return Ok(Test::Element { module, name: None });
        }
        let name = self.name();
        if name.is_empty() {
            return self.expected("a name");
        }
        self.advance(name.len());
        if module.is_some() || !NODE_TYPES.contains(&name) || !self.eat("(") {
            return Ok(Test::Element { module, name: Some(name.into()) });
        }
        self.literal()?;
        self.require(")")?;
        Ok(match name {
            "node" => Test::Node,
            "text" => Test::Text,
            _ => Test::Never,
        })
    }

    fn predicates(&mut self) -> Parsed<Vec<Expr>> {
        let mut predicates = Vec::new();
        while self.eat("[") {
            predicates.push(self.expr()?);
            self.require("]")?;
        }
        Ok(predicates)
    }

    /// The name that comes next, or nothing. It is not consumed.
    fn name(&self) -> &'a str {
        let end = self.rest.find(|c: char| !c.is_alphanumeric() && !"_-.".contains(c));
        Some(&self.rest[..end.unwrap_or(self.rest.len())])
            .filter(|name| name.starts_with(is_name_start))
            .unwrap_or_default()
    }

    fn eat(&mut self, token: &str) -> bool {
        let found = self.rest.starts_with(token)
            && (!token.starts_with(is_name_start) || self.name() == token);
        if found {
            self.advance(token.len());
        }
        found
    }

    fn require(&mut self, token: &str) -> Parsed<()> {
        if self.eat(token) { Ok(()) } else { self.expected(&format!("\"{token}\"")) }
    }

    fn advance(&mut self, bytes: usize) {
        self.rest = self.rest[bytes..].trim_start();
    }

    fn expected<T>(&self, what: &str) -> Parsed<T> {
        Err(match self.rest {
            "" => format!("{what} is missing at its end"),
            rest => format!("{what} is missing before \"{rest:.30}\""),
        })
    }
}

impl Step {
    fn any(axis: Axis) -> Self {
        Self { axis, test: Test::Node, predicates: Vec::new() }
    }
}

fn is_name_start(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

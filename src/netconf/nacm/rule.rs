//! One access control rule, read from the configuration.

use crate::datastore::{Node, Pattern, patterns};
use crate::schema::Schema;

pub struct Rule {
    pub module: Name,
    pub subject: Subject,
    pub rights: Vec<Right>,
    pub permit: bool,
}

pub enum Subject {
    Any,
    Operation(Name),
    Notification(Name),
    /// A node and all that is below it.
    Data(Vec<Pattern>),
}

/// A name, or `*` for any.
pub struct Name(String);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Right {
    Create,
    Read,
    Update,
    Delete,
    Exec,
}

impl Right {
    pub const WRITE: [Self; 3] = [Self::Create, Self::Update, Self::Delete];
    const ALL: [Self; 5] = [Self::Create, Self::Read, Self::Update, Self::Delete, Self::Exec];

    pub fn name(self) -> &'static str {
        ["create", "read", "update", "delete", "exec"][self as usize]
    }
}

impl Name {
    pub fn admits(&self, name: &str) -> bool {
        self.0 == "*" || self.0 == name
    }
}

impl Rule {
    /// `None` for a rule whose path leads nowhere, and which so can match nothing.
    pub fn read(schema: &'static Schema, rule: &Node, user: &str) -> Option<Self> {
        let name = |leaf| rule.text(leaf).map(|name| Name(name.into()));
        let subject = match (name("rpc-name"), name("notification-name"), rule.text("path")) {
            (Some(name), ..) => Subject::Operation(name),
            (_, Some(name), _) => Subject::Notification(name),
            (.., Some(path)) => match (patterns(schema, path, user), path.strip_prefix('/')?) {
                (Some(patterns), _) => Subject::Data(patterns),
                // Other servers take a path to an operation or a notification as naming it.
                (None, top) => match (schema.rpcs.find(top), schema.notifications.find(top)) {
                    (Some(operation), _) => Subject::Operation(Name(operation.name.into())),
                    (None, event) => Subject::Notification(Name(event?.name.into())),
                },
            },
            _ => Subject::Any,
        };
        let listed = rule.text("access-operations").unwrap_or("*");
        let is_listed =
            |right: &Right| listed.split(' ').any(|word| word == "*" || word == right.name());
        Some(Self {
            module: name("module-name").unwrap_or_else(|| Name("*".into())),
            subject,
            rights: Right::ALL.into_iter().filter(is_listed).collect(),
            permit: rule.text("action") == Some("permit"),
        })
    }

    /// The path of a rule that can be about data.
    pub fn data_path(&self) -> Option<&[Pattern]> {
        match &self.subject {
            Subject::Any => Some(&[]),
            Subject::Data(patterns) => Some(patterns),
            Subject::Operation(_) | Subject::Notification(_) => None,
        }
    }
}

//! Access control (RFC 8341).

mod data;
mod rule;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex, PoisonError};

use self::rule::{Right, Rule, Subject};
use crate::datastore::Node;
use crate::schema::{Guard, Schema, SchemaNode, Value};

/// Operations that change a datastore or get in the way of those who do. RFC 8341 would let any
/// user run them by default, so that a monitoring account could lock operators out. Here the
/// default permits them only to a user who may write something.
const FOR_WRITERS: [&str; 9] = [
    "lock",
    "unlock",
    "edit-config",
    "edit-data",
    "copy-config",
    "commit",
    "cancel-commit",
    "discard-changes",
    "validate",
];

/// What one user may do under one version of the rules.
#[derive(Clone)]
pub struct Access(Option<Arc<Policy>>);

struct Policy {
    /// The rules for the user's groups, in order.
    rules: Vec<Rule>,
    read_default: bool,
    write_default: bool,
    exec_default: bool,
}

/// A session's access, until `/nacm` changes.
#[derive(Default)]
pub struct Cache(Mutex<Option<(Node, Access)>>);

impl Cache {
    pub fn get(&self, schema: &'static Schema, running: &Node, user: &str) -> Access {
        let nacm = running.container("nacm").unwrap_or_default();
        let mut cached = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        cached.take_if(|(known, _)| *known != nacm);
        cached.get_or_insert_with(|| (nacm.clone(), Access::new(schema, &nacm, user))).1.clone()
    }
}

impl Access {
    pub const UNRESTRICTED: Self = Self(None);

    fn new(schema: &'static Schema, nacm: &Node, user: &str) -> Self {
        if nacm.leaf("enable-nacm") == Some(&Value::Bool(false)) {
            return Self::UNRESTRICTED;
        }
        let groups = nacm.container("groups").unwrap_or_default();
        let is_member =
            |group: &Node| group.values("user-name").any(|name| name.as_str() == Some(user));
        let groups = groups.entries("group").filter(is_member);
        let groups: Vec<_> = groups.filter_map(|group| group.leaf("name").cloned()).collect();

        // A user in no group meets no rule, not even those for "*" (section 3.4.4, step 5).
        let applies = |list: &Node| {
            let mut named = list.values("group");
            !groups.is_empty()
                && named.any(|name| name.as_str() == Some("*") || groups.contains(&name))
        };
        let mut rules = Vec::new();
        for list in nacm.entries("rule-list").filter(applies) {
            rules.extend(list.entries("rule").filter_map(|rule| Rule::read(schema, &rule, user)));
        }
        Self(Some(Arc::new(Policy {
            rules,
            read_default: nacm.text("read-default") != Some("deny"),
            write_default: nacm.text("write-default") == Some("permit"),
            exec_default: nacm.text("exec-default") != Some("deny"),
        })))
    }

    pub fn is_restricted(&self) -> bool {
        self.0.is_some()
    }

    /// Section 3.4.4.
    pub fn may_execute(&self, operation: &SchemaNode) -> bool {
        let Some(policy) = &self.0 else { return true };
        let is_netconf = operation.module.name.starts_with("ietf-netconf");
        let is = |names: &[&str]| is_netconf && names.contains(&operation.name);
        let is_about = |subject: &Subject| matches!(subject, Subject::Operation(name) if name.admits(operation.name));
        is(&["close-session"])
            || policy.ruling(operation, Right::Exec, is_about).unwrap_or_else(|| {
                policy.exec_default
                    && operation.guard != Guard::DenyAll
                    && !is(&["kill-session", "delete-config"])
                    && (!is(&FOR_WRITERS) || policy.lets_write_anything())
            })
    }

    /// Section 3.4.6.
    pub fn may_receive(&self, event: &SchemaNode) -> bool {
        let Some(policy) = &self.0 else { return true };
        let is_about = |subject: &Subject| matches!(subject, Subject::Notification(name) if name.admits(event.name));
        policy
            .ruling(event, Right::Read, is_about)
            .unwrap_or_else(|| policy.by_default(event, Right::Read))
    }
}

impl Policy {
    /// What the first rule about an operation or a notification says.
    fn ruling(
        &self,
        node: &SchemaNode,
        right: Right,
        is_about: impl Fn(&Subject) -> bool,
    ) -> Option<bool> {
        let matches = |rule: &&Rule| {
            rule.rights.contains(&right)
                && rule.module.admits(node.module.name)
                && (matches!(rule.subject, Subject::Any) || is_about(&rule.subject))
        };
        self.rules.iter().find(matches).map(|rule| rule.permit)
    }

    fn by_default(&self, node: &SchemaNode, right: Right) -> bool {
        match right {
            Right::Read => self.read_default && node.guard != Guard::DenyAll,
            _ => self.write_default && node.guard == Guard::None,
        }
    }

    fn lets_write_anything(&self) -> bool {
        let writes = |rule: &Rule| Right::WRITE.iter().any(|right| rule.rights.contains(right));
        let grants = |rule: &Rule| rule.permit && rule.data_path().is_some() && writes(rule);
        self.write_default || self.rules.iter().any(grants)
    }
}

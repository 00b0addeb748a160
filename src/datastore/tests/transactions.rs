//! The candidate, locks and confirmed commits, on a simulated clock.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::datastore::Target::{Candidate, Running};
use crate::datastore::testing::*;
use crate::datastore::*;
use crate::schema::Schema;

const A: u32 = 1;
const B: u32 = 2;

/// Remembers what is in effect.
#[derive(Default)]
struct Effect(Mutex<Node>);

impl Application for Effect {
    fn prepare(&self, _: &Node, _: &Node) -> Result<()> {
        Ok(())
    }

    fn abort(&self) {}

    fn apply(&self, old: &Node, new: &Node) {
        assert_eq!(&std::mem::replace(&mut *self.0.lock().unwrap(), new.clone()), old);
    }
}

struct Rig {
    stores: Datastores,
    effect: Arc<Effect>,
    stages: Arc<Mutex<Vec<Stage>>>,
    now: Instant,
    folder: TempDir,
}

fn actor(session: u32) -> Actor {
    Actor { session, user: "user".into(), host: None }
}

fn tag<T: std::fmt::Debug>(outcome: Result<T>) -> Tag {
    outcome.unwrap_err().0[0].tag
}

fn colored(name: &str, color: impl std::fmt::Display) -> String {
    te(&tunnel(name, &format!("<color>{color}</color>")))
}

impl Rig {
    /// Running holds the tunnel `a` with color 1.
    fn new() -> Self {
        let rig = Self::open(tempfile::tempdir().unwrap());
        rig.set(A, Running, "a", 1).unwrap();
        rig
    }

    fn open(folder: TempDir) -> Self {
        let journal = Journal::open(Schema::builtin(), &folder.path().join("store")).unwrap();
        let (effect, stages) = (Arc::<Effect>::default(), Arc::<Mutex<Vec<_>>>::default());
        let seen = stages.clone();
        let stores = Datastores::new(checker(), journal, 10_000, effect.clone(), move |event| {
            if let Event::ConfirmedCommit { stage, .. } = event {
                seen.lock().unwrap().push(stage);
            }
        });
        Self { stores, effect, stages, now: Instant::now(), folder }
    }

    fn restart(self) -> Self {
        drop(self.stores);
        Self::open(self.folder)
    }

    fn edit(&self, by: u32, target: Target, config: &str, options: EditOptions) -> Result<()> {
        let client = Client { actor: &actor(by), authorize: &|_, _| Ok(()) };
        with_element(config, |config| {
            self.stores.edit(client, target, &Edit::new(config, Operation::Merge), options)
        })
    }

    fn set(&self, by: u32, target: Target, name: &str, color: u32) -> Result<()> {
        self.edit(by, target, &colored(name, color), EditOptions::default())
    }

    fn commit_as(&self, by: u32, how: Option<Confirmation>, id: Option<&str>) -> Result<()> {
        let client = Client { actor: &actor(by), authorize: &|_, _| Ok(()) };
        self.stores.commit(client, how, id, self.now)
    }

    fn commit(&self, by: u32) -> Result<()> {
        self.commit_as(by, None, None)
    }

    /// Gives `a` a color, for 60 seconds unless that is confirmed.
    fn try_out(&self, by: u32, color: u32, persist: Option<&str>, id: Option<&str>) -> Result<()> {
        self.set(by, Candidate, "a", color)?;
        let (timeout, persist) = (Duration::from_secs(60), persist.map(String::from));
        self.commit_as(by, Some(Confirmation { timeout, persist }), id)
    }

    fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.stores.expire(self.now);
    }

    /// Such as `a1 b2`.
    fn colors(&self, target: Target) -> String {
        assert_eq!(*self.effect.0.lock().unwrap(), self.stores.snapshot(Running));
        let tree = self.stores.snapshot(target);
        let list = tree.container("te").and_then(|te| te.container("tunnels")).unwrap_or_default();
        let describe = |t: Node| format!("{}{}", t.leaf("name").unwrap(), t.leaf("color").unwrap());
        list.entries("tunnel").map(describe).collect::<Vec<_>>().join(" ")
    }
}

#[test]
fn an_untouched_candidate_follows_running_and_a_commit_keeps_what_changed_there() {
    let rig = Rig::new();
    rig.set(B, Running, "b", 2).unwrap();
    assert_eq!(rig.colors(Candidate), "a1 b2");
    rig.set(A, Candidate, "a", 5).unwrap();
    rig.set(B, Running, "b", 3).unwrap();
    rig.commit(A).unwrap();
    assert_eq!((rig.colors(Running), rig.colors(Candidate)), ("a5 b3".into(), "a5 b3".into()));
}

#[test]
fn a_commit_that_conflicts_with_running_is_refused() {
    let deletion = te(r#"<tunnel nc:operation="delete"><name>a</name></tunnel>"#);
    let (five, six) = (colored("a", 5), colored("a", 6));
    for (candidate, running) in [(&five, &six), (&five, &deletion), (&deletion, &six)] {
        let rig = Rig::new();
        rig.edit(A, Candidate, candidate, EditOptions::default()).unwrap();
        rig.edit(B, Running, running, EditOptions::default()).unwrap();
        let before = rig.colors(Running);
        assert_eq!(rig.commit(A).unwrap_err().0[0].app_tag.as_deref(), Some("edit-conflict"));
        assert_eq!(rig.colors(Running), before);
    }
}

#[test]
fn the_candidate_may_be_invalid_until_it_is_tested() {
    let (rig, invalid) = (Rig::new(), te(&tunnel("a", "<source>::1</source>")));
    let tested = EditOptions { test: true, ..EditOptions::default() };
    assert_eq!(tag(rig.edit(A, Candidate, &invalid, tested)), Tag::OperationFailed);
    rig.edit(A, Candidate, &invalid, EditOptions::default()).unwrap();
    assert_eq!(tag(rig.stores.validate_candidate()), Tag::OperationFailed);
    assert_eq!(tag(rig.commit(A)), Tag::OperationFailed);
}

#[test]
fn continue_on_error_keeps_the_sound_units() {
    for (target, test) in [(Running, false), (Candidate, true)] {
        let rig = Rig::new();
        let used =
            segment_list("x", "merge") + &policy(1, "<segment-list><name>x</name></segment-list>");
        rig.edit(A, Running, &used, EditOptions::default()).unwrap();
        let invalid = te(&tunnel("a", "<color>9</color><source>::1</source>"));
        let edit =
            [invalid, colored("b", 2), colored("c", "x"), segment_list("x", "delete")].concat();

        let mut options = EditOptions { test, ..EditOptions::default() };
        assert!(rig.edit(A, target, &edit, options).is_err());
        assert_eq!(rig.colors(target), "a1");
        options.continue_on_error = true;
        assert_eq!(rig.edit(A, target, &edit, options).unwrap_err().0.len(), 3);
        assert_eq!(rig.colors(target), "a1 b2");
        assert!(xml(&rig.stores.snapshot(target)).contains("<segment-lists>"));
    }
}

#[test]
fn a_follow_up_restarts_the_timer_and_keeps_the_first_rollback_point() {
    let mut rig = Rig::new();
    rig.try_out(A, 2, None, None).unwrap();
    rig.wait(59);
    rig.try_out(A, 3, None, None).unwrap();
    rig.wait(59);
    assert_eq!(rig.colors(Running), "a3");
    rig.wait(1);
    assert_eq!((rig.colors(Running), rig.colors(Candidate)), ("a1".into(), "a1".into()));
    let minute = Duration::from_secs(60);
    assert_eq!(
        *rig.stages.lock().unwrap(),
        [Stage::Start(minute), Stage::Extend(minute), Stage::Timeout]
    );
}

#[test]
fn only_a_confirmed_commit_outlives_a_restart() {
    let rig = Rig::new();
    rig.try_out(A, 2, Some("token"), None).unwrap();
    let mut rig = rig.restart();
    assert_eq!((rig.colors(Running), rig.stores.expire(rig.now)), ("a1".into(), None));
    rig.try_out(A, 3, None, None).unwrap();
    rig.commit(A).unwrap();
    rig.wait(60);
    assert_eq!(rig.restart().colors(Running), "a3");
}

#[test]
fn without_a_token_the_commit_belongs_to_its_session() {
    let rig = Rig::new();
    rig.try_out(A, 2, None, None).unwrap();
    assert_eq!(tag(rig.commit(B)), Tag::InUse);
    assert_eq!(tag(rig.stores.cancel_commit(&actor(B), None)), Tag::InUse);
    assert_eq!(tag(rig.commit_as(A, None, Some("token"))), Tag::InvalidValue);
    assert_eq!(tag(rig.stores.lock(&actor(B), Running)), Tag::LockDenied);
    rig.stores.end_session(&actor(B));
    assert_eq!(rig.colors(Running), "a2");
    rig.stores.end_session(&actor(A));
    assert_eq!(rig.colors(Running), "a1");
    assert!(rig.stores.cancel_commit(&actor(A), None).is_err());
}

#[test]
fn with_a_token_the_commit_belongs_to_whoever_has_it() {
    let rig = Rig::new();
    rig.try_out(A, 2, Some("token"), None).unwrap();
    assert_eq!(tag(rig.commit(A)), Tag::InvalidValue);
    rig.stores.lock(&actor(A), Running).unwrap();
    assert_eq!(tag(rig.stores.cancel_commit(&actor(B), Some("token"))), Tag::InUse);
    rig.stores.end_session(&actor(A));
    assert_eq!(tag(rig.commit_as(B, None, Some("wrong"))), Tag::InvalidValue);
    assert_eq!(tag(rig.try_out(B, 3, Some("wrong"), None)), Tag::InvalidValue);
    rig.try_out(B, 3, Some("token"), None).unwrap();
    rig.try_out(B, 4, Some("next"), Some("token")).unwrap();
    assert_eq!(rig.colors(Running), "a4");
    rig.stores.cancel_commit(&actor(3), Some("next")).unwrap();
    assert_eq!(rig.colors(Running), "a1");
}

#[test]
fn a_direct_edit_outlives_the_rollback_or_is_refused() {
    let mut rig = Rig::new();
    rig.try_out(A, 2, None, None).unwrap();
    rig.set(B, Running, "b", 7).unwrap();
    assert_eq!(tag(rig.set(B, Running, "a", 7)), Tag::InUse);
    rig.wait(60);
    assert_eq!(rig.colors(Running), "a1 b7");
    rig.try_out(A, 2, None, None).unwrap();
    rig.set(B, Running, "b", 8).unwrap();
    assert_eq!(rig.restart().colors(Running), "a1 b8");
}

#[test]
fn the_size_of_a_datastore_has_a_limit_and_what_is_freed_can_be_used_again() {
    let mut rig = Rig::new();
    let large = |name| {
        let content = format!("<color>0</color><description>{}</description>", "x".repeat(6000));
        te(&tunnel(name, &content))
    };
    for name in ["b", "c"] {
        rig.edit(A, Candidate, &large(name), EditOptions::default()).unwrap();
        let outcome = rig.edit(A, Candidate, &large("d"), EditOptions::default());
        assert_eq!(tag(outcome), Tag::ResourceDenied);
        rig.try_out(A, 2, None, None).unwrap();
        assert_eq!(
            tag(rig.edit(A, Running, &large("d"), EditOptions::default())),
            Tag::ResourceDenied
        );
        rig.wait(60);
    }
    rig.edit(A, Running, &large("b"), EditOptions::default()).unwrap();
    let outcome = rig.restart().edit(A, Running, &large("c"), EditOptions::default());
    assert!(outcome.unwrap_err().0[0].message.contains("--max-config-size"));
}

//! A control plane for the back ends' tests: the first path that is not down is active.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::Notify;

use super::*;

#[derive(Clone, Default)]
pub struct Fake(Arc<(Mutex<State>, Notify)>);

#[derive(Default)]
pub struct State {
    entries: BTreeMap<Key, Entry>,
    pub dirty: BTreeSet<Key>,
    pub statuses: HashMap<PathId, PathStatus>,
    pub colors: Option<Vec<RangeInclusive<u32>>>,
}

impl Fake {
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.0.lock().unwrap()
    }

    pub fn set(&self, entry: Entry) {
        let mut state = self.state();
        state.dirty.insert(entry.key.clone());
        state.entries.insert(entry.key.clone(), entry);
        self.0.1.notify_one();
    }

    pub fn remove(&self, key: &Key) {
        let mut state = self.state();
        state.entries.remove(key);
        state.dirty.insert(key.clone());
        self.0.1.notify_one();
    }

    pub fn status(&self, path: PathId) -> Option<PathStatus> {
        self.state().statuses.get(&path).cloned()
    }
}

impl State {
    fn current(&self, key: &Key) -> Option<Entry> {
        let mut entry = self.entries.get(key)?.clone();
        let usable = |id: &PathId| !matches!(self.statuses.get(id), Some(PathStatus::Down { .. }));
        entry.active = entry.paths.iter().map(|path| path.id).find(usable);
        entry.drop = entry.drop_upon_invalid && entry.active.is_none();
        Some(entry)
    }
}

impl ControlPlane for Fake {
    fn take_changes(&self, limit: usize) -> Vec<Change> {
        let mut state = self.state();
        let keys: Vec<_> = std::iter::from_fn(|| state.dirty.pop_first()).take(limit).collect();
        let change = |key| state.current(&key).map_or(Change::Remove(key), Change::Set);
        keys.into_iter().map(change).collect()
    }

    async fn changed(&self) {
        self.0.1.notified().await;
    }

    fn resync(&self) {
        let state = &mut *self.state();
        state.dirty.extend(state.entries.keys().cloned());
    }

    fn report(&self, statuses: Vec<(PathId, PathStatus)>) {
        let state = &mut *self.state();
        let before: Vec<_> = state.entries.keys().filter_map(|key| state.current(key)).collect();
        state.statuses.extend(statuses);
        for entry in before {
            if state.current(&entry.key).as_ref() != Some(&entry) {
                state.dirty.insert(entry.key);
                self.0.1.notify_one();
            }
        }
    }

    fn set_colors(&self, colors: Option<Vec<RangeInclusive<u32>>>) {
        self.state().colors = colors;
    }
}

/// A policy to 192.0.2.9 with these paths, best first.
pub fn policy(color: u32, paths: impl IntoIterator<Item = (PathId, Route)>) -> Entry {
    let endpoint = [192, 0, 2, 9].into();
    let path = |(id, route)| Path { id, name: format!("path-{id}"), route };
    Entry {
        key: Key::Policy { color, endpoint },
        color: Some(color),
        source: None,
        endpoint,
        paths: paths.into_iter().map(path).collect(),
        active: None,
        drop: false,
        drop_upon_invalid: false,
        binding_label: None,
        binding_srv6_sid: None,
        explicit_null: ExplicitNull::default(),
    }
}

pub fn labels(segments: &[u32]) -> Route {
    Route::SrMpls(vec![SegmentList { weight: 1, segments: segments.to_vec() }])
}

pub fn sids(segments: &[&str]) -> Route {
    let segments = segments.iter().map(|sid| sid.parse().unwrap()).collect();
    Route::Srv6(vec![SegmentList { weight: 1, segments }])
}

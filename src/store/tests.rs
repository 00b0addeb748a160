//! Kills, full disks and system calls are tested on the real binary, in `tests/`.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::os::unix::fs::PermissionsExt;

use tempfile::{TempDir, tempdir};

use super::*;

type Records = Vec<Vec<u8>>;

fn record(seed: usize, length: usize) -> Vec<u8> {
    (0..length).map(|index| (index / 3 + seed * 31) as u8).collect()
}

fn stored(dir: &Path) -> Result<Records, Error> {
    let mut records = Vec::new();
    let Ok(()) = Store::open(dir)?.replay(|record| {
        records.push(record.to_vec());
        Ok::<_, Infallible>(())
    });
    Ok(records)
}

fn compact(store: &mut Store, records: &[Vec<u8>]) {
    let mut checkpoint = store.begin_checkpoint();
    records.iter().for_each(|record| checkpoint.push(record).unwrap());
    checkpoint.finish().unwrap();
}

fn files(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| match fs::read(&path) {
            Ok(bytes) => [(path, bytes)].into(),
            Err(_) => files(&path),
        })
        .collect()
}

/// A closed store with a checkpoint and two journals.
fn sample() -> (TempDir, Records) {
    let dir = tempdir().unwrap();
    let records: Records = (0..7).map(|seed| record(seed, 9000)).collect();
    let mut store = Store::open(dir.path()).unwrap();
    store.commit(&records[..3]).unwrap();
    compact(&mut store, &records[..3]);
    store.commit(&records[3..4]).unwrap();
    store.commit(&records[4..5]).unwrap();
    drop(store);
    Store::open(dir.path()).unwrap().commit(&records[5..]).unwrap();
    (dir, records)
}

#[test]
fn records_of_any_size_come_back_in_order() {
    let dir = tempdir().unwrap();
    let sizes = [0, 1, 7159, 7160, 7161, 7168, 60_000, 400_000, 3_000_000, 5];
    let records: Records = sizes.iter().map(|&size| record(size, size)).collect();
    let mut store = Store::open(dir.path()).unwrap();
    records.chunks(1).for_each(|commit| store.commit(commit).unwrap());
    store.commit(&[]).unwrap();
    store.commit(&records).unwrap();
    drop(store);
    assert!(stored(dir.path()).unwrap() == [records.clone(), records].concat());
    for path in files(dir.path()).keys() {
        assert!(!path.parent().unwrap().ends_with("blobs"), "sled never syncs {path:?}");
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0, "{path:?}");
    }
}

#[test]
fn commits_go_on_during_a_checkpoint() {
    let (dir, _) = sample();
    let mut store = Store::open(dir.path()).unwrap();
    let mut checkpoint = store.begin_checkpoint();
    store.commit(&[b"during".to_vec()]).unwrap();
    checkpoint.push(b"all so far").unwrap();
    compact(&mut store, &[b"a second one at once is discarded".to_vec()]);
    std::thread::spawn(|| checkpoint.finish().unwrap()).join().unwrap();
    store.commit(&[b"after".to_vec()]).unwrap();
    drop(store);
    assert_eq!(recovery::entries(dir.path()).unwrap().len(), 3);
    assert_eq!(stored(dir.path()).unwrap(), [&b"all so far"[..], b"during", b"after"]);
}

#[test]
fn an_abandoned_checkpoint_changes_nothing() {
    let (dir, records) = sample();
    let mut store = Store::open(dir.path()).unwrap();
    let before = files(dir.path());
    store.begin_checkpoint().push(&record(0, 50_000)).unwrap();
    assert!(files(dir.path()) == before);
    drop(store);
    assert!(stored(dir.path()).unwrap() == records);
}

#[test]
fn disk_use_levels_off() {
    let dir = tempdir().unwrap();
    let mut store = Store::open(dir.path()).unwrap();
    for round in 0..200 {
        let state = [record(round, 100_000)];
        store.commit(&state).unwrap();
        if store.wants_checkpoint() {
            let used: usize = files(dir.path()).values().map(Vec::len).sum();
            assert!(used < 8 << 20, "{used} bytes in round {round}");
            compact(&mut store, &state);
        }
    }
    assert!(store.shared.state().head.checkpoint > 180);
}

#[test]
fn damage_is_refused_and_left_untouched() {
    let (dir, records) = sample();
    let intact = files(dir.path());
    for (path, bytes) in intact.iter().filter(|(path, _)| !path.ends_with("conf")) {
        let mut flipped = bytes.clone();
        flipped[bytes.len() / 2] ^= 1;
        let halved = bytes[..bytes.len() / 2].to_vec();
        let (zeros, noise) = (vec![0; bytes.len()], record(1, bytes.len()));
        for damaged in [None, Some(vec![]), Some(halved), Some(flipped), Some(zeros), Some(noise)] {
            damaged.map_or_else(|| fs::remove_file(path), |bytes| fs::write(path, bytes)).unwrap();
            let before = files(dir.path());
            let error = stored(dir.path()).map(|_| path).unwrap_err();
            assert!(matches!(error, Error::Damaged { .. }), "{path:?}: {error}");
            assert!(files(dir.path()) == before, "{path:?}");
            fs::write(path, bytes).unwrap();
        }
    }
    assert!(stored(dir.path()).unwrap() == records);
}

#[test]
fn a_newer_format_is_refused() {
    let (dir, _) = sample();
    fs::write(dir.path().join("head"), b"tinct store\n\0\0\0\x02 and who knows what").unwrap();
    assert!(matches!(stored(dir.path()), Err(Error::Newer { found: 2, .. })));
}

#[test]
fn a_second_process_is_refused() {
    let dir = tempdir().unwrap();
    let _first = Store::open(dir.path()).unwrap();
    assert!(matches!(Store::open(dir.path()), Err(Error::InUse(_))));
    assert!(matches!(Store::read(dir.path()), Err(Error::InUse(_))));
}

#[test]
fn reading_creates_and_changes_nothing() {
    let (dir, records) = sample();
    assert!(matches!(Store::read(&dir.path().join("absent")), Err(Error::Missing(_))));
    let before = files(dir.path());
    let mut expected = records.iter();
    let matches =
        |record: &[u8]| expected.next().filter(|next| *next == record).map(drop).ok_or(());
    assert_eq!(Store::read(dir.path()).unwrap().replay(matches), Ok(()));
    assert_eq!(expected.len(), 0);
    assert!(files(dir.path()) == before);
}

#[test]
fn a_head_that_lags_after_a_power_cut_loses_nothing() {
    let dir = tempdir().unwrap();
    let mut store = Store::open(dir.path()).unwrap();
    store.commit(&[b"one".to_vec()]).unwrap();
    let synced_head = fs::read(dir.path().join("head")).unwrap();
    store.commit(&[b"two".to_vec()]).unwrap();
    drop(store);
    fs::write(dir.path().join("head"), synced_head).unwrap();
    assert_eq!(stored(dir.path()).unwrap(), [b"one", b"two"]);
}

#[test]
fn half_a_commit_does_not_count() {
    let (dir, records) = sample();
    let mut store = Store::open(dir.path()).unwrap();
    store.commit(&[]).unwrap();
    store.journal.as_mut().unwrap().writer.push(&record(0, 100_000)).unwrap();
    drop(store);
    assert!(stored(dir.path()).unwrap() == records);
}

#[test]
fn a_failed_commit_never_appears_even_if_it_reached_the_disk() {
    for later in [vec![], vec![b"later".to_vec()]] {
        let dir = tempdir().unwrap();
        let mut store = Store::open(dir.path()).unwrap();
        store.commit(&[b"good".to_vec()]).unwrap();
        store.commit(&[b"failed".to_vec()]).unwrap();
        store.journal = None;
        store.void_after(1).unwrap();
        later.chunks(1).for_each(|commit| store.commit(commit).unwrap());
        drop(store);
        assert_eq!(stored(dir.path()).unwrap(), [vec![b"good".to_vec()], later].concat());
    }
}

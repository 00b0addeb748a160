use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;

use super::connection::{MAX_BAD_LINES, STALL_TIMEOUT};
use super::*;
use crate::forwarding::fake::{Fake, labels, policy};

struct Agent {
    plane: Fake,
    dir: TempDir,
}

struct Host(BufReader<UnixStream>);

impl Agent {
    fn start() -> Self {
        let (plane, dir) = (Fake::default(), TempDir::new().unwrap());
        tokio::spawn(Server::bind(&dir.path().join("s")).unwrap().run(plane.clone()));
        Self { plane, dir }
    }

    fn add(&self, color: u32) {
        self.plane.set(policy(color, [(color.into(), labels(&[16]))]));
    }

    async fn connect(&self) -> Host {
        Host(BufReader::new(UnixStream::connect(self.dir.path().join("s")).await.unwrap()))
    }

    async fn host(&self) -> Host {
        let mut host = self.connect().await;
        host.send(json!({"type": "hello", "version": 1})).await;
        assert_eq!(host.expect("hello").await["version"], 1);
        host
    }
}

impl Host {
    async fn send(&mut self, line: impl std::fmt::Display) {
        self.0.write_all(format!("{line}\n").as_bytes()).await.unwrap();
    }

    async fn read(&mut self) -> Option<Value> {
        let mut line = String::new();
        self.0.read_line(&mut line).await.ok()?;
        serde_json::from_str(&line).ok()
    }

    async fn expect(&mut self, kind: &str) -> Value {
        let message = self.read().await.expect("a line");
        assert_eq!(message["type"], kind, "{message}");
        message
    }

    async fn expect_farewell(&mut self, reason: &str) {
        let error = self.expect("error").await;
        assert!(error["message"].as_str().unwrap().contains(reason), "{error}");
        assert_eq!(error["fatal"], true);
        assert_eq!(self.read().await, None);
    }
}

#[tokio::test]
async fn a_host_gets_a_snapshot_and_then_changes() {
    let agent = Agent::start();
    let entry = policy(1, [(1, labels(&[16])), (2, labels(&[17]))]);
    agent.plane.set(entry.clone());
    let mut host = agent.host().await;
    assert_eq!(host.expect("install").await["active"], 1);
    host.expect("synchronized").await;

    host.send(json!({"type": "failed", "path": 1, "reason": "full"})).await;
    assert_eq!(host.expect("replace").await["active"], 2);
    assert_eq!(agent.plane.status(1), Some(PathStatus::Down { reason: "full".into() }));
    host.send(json!({"type": "up", "path": 1})).await;
    assert_eq!(host.expect("replace").await["active"], 1);

    agent.plane.remove(&policy(0, []).key);
    agent.plane.remove(&entry.key);
    assert_eq!(host.expect("remove").await["key"]["color"], 1);
}

#[tokio::test]
async fn the_latest_hello_wins_and_sets_the_colors() {
    let agent = Agent::start();
    let mut first = agent.connect().await;
    first.send(json!({"type": "hello", "version": 1, "colors": [{"first": 3, "last": 4}]})).await;
    first.expect("hello").await;
    first.expect("synchronized").await;
    assert_eq!(agent.plane.state().colors, Some(vec![3..=4]));

    let mut stranger = agent.connect().await;
    stranger.send(json!({"type": "up", "path": 1})).await;
    stranger.expect_farewell("must be a hello").await;
    agent.add(1);
    first.expect("install").await;

    let mut second = agent.host().await;
    second.expect("install").await;
    first.expect_farewell("another host").await;
    assert_eq!(agent.plane.state().colors, None);
}

#[tokio::test]
async fn a_bad_line_is_named_and_the_next_one_counts() {
    let agent = Agent::start();
    let mut host = agent.host().await;
    host.expect("synchronized").await;
    host.send("\r\nnonsense\n{\"type\": \"up\", \"path\": 5}").await;
    let error = host.expect("error").await;
    assert_eq!((&error["line"], &error["fatal"]), (&json!(3), &json!(false)));
    assert_eq!(agent.plane.status(5), Some(PathStatus::Up));

    for _ in 1..MAX_BAD_LINES {
        host.send("?").await;
        host.expect("error").await;
    }
    host.expect_farewell("100 bad lines").await;
}

#[tokio::test]
async fn an_endless_line_ends_the_connection() {
    let agent = Agent::start();
    let mut host = agent.host().await;
    host.expect("synchronized").await;
    host.0.write_all(&[b' '; protocol::MAX_LINE]).await.unwrap();
    host.expect_farewell("exceeds 65536 bytes").await;
}

#[tokio::test]
async fn a_slow_host_leaves_changes_to_be_merged() {
    let agent = Agent::start();
    let mut host = agent.host().await;
    host.expect("synchronized").await;
    for round in 0..20 {
        (1..=2000).for_each(|color| agent.plane.set(policy(color, [(round, labels(&[16]))])));
        sleep(Duration::from_millis(1)).await;
    }
    let (mut lines, mut current) = (0, 0);
    while current < 2000 {
        lines += 1;
        current += u32::from(host.read().await.unwrap()["active"] == 19);
    }
    assert!(lines < 6000, "{lines} of 40000 changes were queued");
}

#[tokio::test]
async fn paths_outlast_a_restart_of_the_host_but_not_its_absence() {
    let agent = Agent::start();
    agent.add(1);
    let mut host = agent.host().await;
    host.send(json!({"type": "installed", "path": 1})).await;
    drop(host);
    while agent.plane.status(1).is_none() {
        sleep(Duration::from_millis(1)).await;
    }
    tokio::time::pause();
    sleep(HOST_GRACE / 2).await;
    assert_eq!(agent.plane.status(1), Some(PathStatus::Up));

    sleep(HOST_GRACE * 2).await;
    agent.add(2);
    sleep(Duration::from_secs(1)).await;
    let down = Some(PathStatus::Down { reason: "no forwarding host is connected".into() });
    assert_eq!([agent.plane.status(1), agent.plane.status(2)], [down.clone(), down]);
}

#[tokio::test]
async fn a_host_that_stops_reading_counts_as_gone() {
    let agent = Agent::start();
    (1..=3000).for_each(|color| agent.add(color));
    let _host = agent.host().await;
    tokio::time::pause();
    for _ in 0..4 {
        sleep(STALL_TIMEOUT).await;
    }
    assert!(matches!(agent.plane.status(3000), Some(PathStatus::Down { .. })));
}

#[tokio::test]
async fn binding_takes_over_only_a_dead_socket() {
    let dir = TempDir::new().unwrap();
    let path = dir.path().join("s");
    fs::write(&path, "precious").unwrap();
    assert_eq!(Server::bind(&path).err().unwrap().kind(), ErrorKind::AlreadyExists);
    fs::remove_file(&path).unwrap();

    drop(std::os::unix::net::UnixListener::bind(&path).unwrap());
    let server = Server::bind(&path).unwrap();
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(Server::bind(&path).err().unwrap().kind(), ErrorKind::AddrInUse);
    drop(server);
    assert!(!path.exists());
}

//! The server under a russh client. OpenSSH and paramiko meet the real binary, in `tests/`.

use russh::client::{self, Msg};
use russh::{Channel, ChannelMsg};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::mpsc;

use super::*;

struct Trusting;

impl client::Handler for Trusting {
    type Error = russh::Error;

    async fn check_server_key(
        &mut self,
        _: &russh::keys::PublicKeyOrCertificate,
    ) -> Result<bool, Self::Error> {
        Ok(true)
    }
}

/// A logged-in client, with one channel and the server's end of it.
struct Pair {
    client: client::Handle<Trusting>,
    channel: Channel<Msg>,
    stream: Stream,
    _dir: TempDir,
}

async fn pair(client_window: u32) -> Pair {
    let dir = tempfile::tempdir().unwrap();
    let users = Users::new(dir.path().join("users"));
    users.add("ada", User::new(true, &[], Some("secret")).unwrap(), false).unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let host_key = host_key(&dir.path().join("key")).unwrap();
    let limits = Limits { max_pipelined: 4, ..Limits::default() };
    let (sender, mut streams) = mpsc::unbounded_channel();
    let handler = move |login: Login, stream| {
        assert!(login.admin && login.user == "ada");
        sender.send(stream).unwrap_or_else(|_| panic!("one channel is expected"));
        async {}
    };
    tokio::spawn(Server { listener, host_key, users, limits }.run(handler, std::future::pending()));

    let config = client::Config { window_size: client_window, ..Default::default() };
    let mut client = client::connect(Arc::new(config), address, Trusting).await.unwrap();
    assert!(client.authenticate_password("ada", "secret").await.unwrap().success());
    let channel = client.channel_open_session().await.unwrap();
    channel.request_subsystem(false, "netconf").await.unwrap();
    Pair { client, channel, stream: streams.recv().await.unwrap(), _dir: dir }
}

#[tokio::test]
async fn the_last_reply_precedes_the_close_even_after_the_clients_eof() {
    let Pair { client: _client, mut channel, mut stream, .. } = pair(32 * 1024).await;
    channel.eof().await.unwrap();
    assert_eq!(stream.read(&mut [0]).await.unwrap(), 0);
    tokio::spawn(async move { stream.write_all(&[b'x'; 300_000]).await.unwrap() });
    let (mut received, mut ending) = (0, Vec::new());
    while let Some(message) = channel.wait().await {
        match message {
            ChannelMsg::Data { data } if ending.is_empty() => received += data.len(),
            other => ending.push(format!("{other:?}")),
        }
    }
    assert_eq!(received, 300_000);
    assert_eq!(ending, ["ExitStatus { exit_status: 0 }", "Eof", "Close"]);
}

#[tokio::test]
async fn a_stuck_writer_learns_that_the_client_is_gone() {
    let Pair { client, channel: _channel, mut stream, .. } = pair(0).await;
    let writer = tokio::spawn(async move {
        assert!(stream.write_all(&vec![0; 1 << 20]).await.is_err());
        assert_eq!(stream.read(&mut [0]).await.unwrap(), 0);
    });
    client.disconnect(russh::Disconnect::ByApplication, "", "").await.unwrap();
    timeout(Duration::from_secs(5), writer).await.unwrap().unwrap();
}

#[tokio::test]
async fn a_request_far_over_the_pipelining_limit_just_waits_for_its_reader() {
    let Pair { client: _client, channel, mut stream, .. } = pair(1 << 20).await;
    let sender = tokio::spawn(async move {
        channel.data_bytes(vec![1; 12 << 20]).await.unwrap();
        channel.eof().await.unwrap();
        channel
    });
    sleep(Duration::from_millis(300)).await;
    assert_eq!(stream.read_to_end(&mut Vec::new()).await.unwrap(), 12 << 20);
    sender.await.unwrap();
}

#[tokio::test]
async fn a_client_that_floods_and_takes_no_replies_is_cut_off() {
    let Pair { client: _client, channel, mut stream, .. } = pair(0).await;
    tokio::spawn(async move { channel.data_bytes(vec![1; 12 << 20]).await });
    assert!(stream.write_all(&vec![0; 1 << 20]).await.is_err());
    assert!(stream.read_to_end(&mut Vec::new()).await.unwrap() < 5 << 20);
}

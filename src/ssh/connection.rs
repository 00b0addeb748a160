//! One SSH connection: the login (RFC 4252), then its channels (RFC 4254).

use std::collections::HashMap;
use std::future::pending;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Error, Result, bail};
use russh::keys::PublicKey;
use russh::server::{
    Auth, ChannelOpenHandle, Handler, Msg, PublicKeyOffer, Response, Session, VerifiedPublicKey,
};
use russh::{Channel, ChannelId, ChannelOpenFailure, ChannelWriteHalf, Disconnect, Pty};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, oneshot, watch};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tracing::{debug, error, info, warn};

use super::admission::Ticket;
use super::pipe::Pipe;
use super::socket::{Pipes, Socket};
use super::{Login, SHUTDOWN_GRACE, Shared, Users, methods};

/// A wrong password is answered after this time, whoever it was for.
const WRONG_PASSWORD_DELAY: Duration = Duration::from_millis(500);
/// Each hash takes 19 MiB and a core.
static HASHING: Semaphore = Semaphore::const_new(2);

/// paramiko asks for the `ssh-userauth` service again before each attempt, and russh ignores all
/// such requests but the first. Rather than leave the client waiting, we say what to do.
const PARAMIKO_ADVICE: &str = "the first key or password was refused, and paramiko (ncclient, \
    Ansible) gets no second try here; name the right one, and turn look_for_keys and allow_agent off";

pub async fn serve(tcp: TcpStream, remote: SocketAddr, ticket: Ticket, shared: Arc<Shared>) {
    let (logged_in, login) = oneshot::channel();
    let connection = Connection {
        shared: shared.clone(),
        remote,
        user: None,
        logged_in: Some(logged_in),
        refusals: 0,
        refused: watch::Sender::new(false),
        pipes: Pipes::default(),
        waiting: HashMap::new(),
    };
    tokio::select! {
        result = connection.run(tcp) => match result {
            Ok(()) => debug!(%remote, "SSH connection closed"),
            Err(error) => debug!(%remote, %error, "SSH connection lost"),
        },
        reason = login_failure(login, ticket, &shared) => {
            warn!(%remote, "closed an SSH connection: {reason}");
        }
    }
}

/// Resolves only if the login takes too long or is displaced.
async fn login_failure(login: oneshot::Receiver<()>, ticket: Ticket, shared: &Shared) -> String {
    let seconds = shared.limits.login_timeout;
    tokio::select! {
        biased;
        _ = login => {}
        _ = ticket => return "a newer login took its place (--max-logins, --max-connections)".into(),
        () = sleep(Duration::from_secs(seconds.into())) => {
            return format!("no login within {seconds} s (--login-timeout)");
        }
    }
    pending().await
}

/// Resolves when the server stops and the channels have closed, or have had their time to.
async fn shutdown(shared: &Shared, pipes: &Pipes) {
    const TICK: Duration = Duration::from_millis(10);
    let _ = shared.stopping.subscribe().wait_for(|stopping| *stopping).await;
    let deadline = Instant::now() + SHUTDOWN_GRACE;
    while !pipes.open().is_empty() && Instant::now() < deadline {
        sleep(TICK).await;
    }
    // Lets the last channel's close go out first.
    sleep(TICK).await;
}

/// Resolves when a refusal has been the last word for a while.
async fn silence_after(mut refused: watch::Receiver<bool>) {
    while refused.wait_for(|refused| *refused).await.is_ok() {
        if timeout(Duration::from_secs(1), refused.changed()).await.is_err() {
            return;
        }
    }
    pending().await
}

struct Connection {
    shared: Arc<Shared>,
    remote: SocketAddr,
    /// Set once the login has succeeded.
    user: Option<String>,
    logged_in: Option<oneshot::Sender<()>>,
    refusals: usize,
    /// Whether the client's last attempt to log in was refused.
    refused: watch::Sender<bool>,
    pipes: Pipes,
    /// Channels that have not asked for the subsystem yet.
    waiting: HashMap<ChannelId, (Pipe, ChannelWriteHalf<Msg>)>,
}

impl Connection {
    async fn run(self, tcp: TcpStream) -> Result<()> {
        let (shared, pipes, remote) = (self.shared.clone(), self.pipes.clone(), self.remote);
        let socket = Socket::new(tcp, pipes.clone())?;
        let (is_paramiko, refused) = (socket.is_paramiko.clone(), self.refused.subscribe());
        let (handle, session) =
            russh::server::start_stream(shared.config.clone(), socket, self).await?;
        let say_goodbye = async {
            let reason = tokio::select! {
                () = shutdown(&shared, &pipes) => "the agent is shutting down",
                () = silence_after(refused), if is_paramiko.get() == Some(&true) => {
                    warn!(%remote, "closed an SSH connection: {PARAMIKO_ADVICE}");
                    PARAMIKO_ADVICE
                }
            };
            let _ = handle.disconnect(Disconnect::ByApplication, reason.into(), "".into()).await;
            pending().await
        };
        tokio::select! {
            result = session => result,
            never = say_goodbye => never,
        }
    }

    /// Runs a look-up off the async threads. A file that cannot be read lets nobody in.
    async fn ask_users<T: Default + Send + 'static>(
        &self,
        question: impl FnOnce(&Users) -> Result<T> + Send + 'static,
    ) -> T {
        let shared = self.shared.clone();
        let answer = spawn_blocking(move || question(&shared.users)).await;
        answer.map_err(Error::from).flatten().unwrap_or_else(|error| {
            error!("{error:#}");
            T::default()
        })
    }

    async fn has_key(&self, user: &str, key: &PublicKey) -> bool {
        let user = user.to_owned();
        let user = self.ask_users(move |users| users.get(&user)).await;
        user.is_some_and(|user| user.keys().any(|known| known.key_data() == key.key_data()))
    }

    async fn check_password(&mut self, user: &str, password: &[u8]) -> Result<Auth> {
        self.begin_attempt()?;
        let answer_at = Instant::now() + WRONG_PASSWORD_DELAY;
        let (name, password) = (user.to_owned(), password.to_owned());
        let permit = HASHING.acquire().await?;
        let check = move |users: &Users| {
            // Held by the thread, since a client can hang up while it works.
            let _permit = permit;
            users.password_is_right(&name, &password)
        };
        if self.ask_users(check).await {
            return Ok(self.accept(user, "password"));
        }
        self.log_refusal(user, "password").await;
        sleep_until(answer_at).await;
        Ok(self.reject())
    }

    fn begin_attempt(&self) -> Result<()> {
        let limit = self.shared.limits.max_auth_attempts;
        if self.refusals >= limit {
            let reason = format!("too many attempts to log in (--max-auth-attempts is {limit})");
            warn!(remote = %self.remote, "closed an SSH connection: {reason}");
            bail!(reason);
        }
        self.refused.send_replace(false);
        Ok(())
    }

    fn accept(&mut self, user: &str, method: &str) -> Auth {
        info!(user, remote = %self.remote, method, "SSH login");
        self.user = Some(user.to_owned());
        self.logged_in = None;
        Auth::Accept
    }

    /// Every refusal looks the same, and leaves every method open.
    fn reject(&mut self) -> Auth {
        self.refusals += 1;
        self.refused.send_replace(true);
        Auth::Reject { proceed_with_methods: Some(methods()), partial_success: false }
    }

    async fn log_refusal(&self, user: &str, method: &str) {
        // A name that is nobody's may well be a password typed in the wrong place.
        let name = user.to_owned();
        let is_known = self.ask_users(move |users| users.get(&name)).await.is_some();
        let user = if is_known { user } else { "(unknown)" };
        info!(user, remote = %self.remote, method, "SSH credentials refused");
    }

    /// Looks the user up again, so that one who was removed starts nothing new.
    async fn login(&self) -> Option<Login> {
        let user = self.user.clone()?;
        let name = user.clone();
        let admin = self.ask_users(move |users| users.get(&name)).await?.admin;
        Some(Login { user, admin, remote: self.remote })
    }
}

/// What is not handled here, russh refuses: certificates, and forwarding of ports and agents.
impl Handler for Connection {
    type Error = Error;

    /// How a client asks for the methods, so it does not count as an attempt.
    async fn auth_none(&mut self, _: &str) -> Result<Auth> {
        self.refused.send_replace(true);
        Ok(Auth::Reject { proceed_with_methods: Some(methods()), partial_success: false })
    }

    async fn auth_publickey_offered(
        &mut self,
        user: &str,
        offer: PublicKeyOffer<'_>,
    ) -> Result<Auth> {
        self.begin_attempt()?;
        if self.has_key(user, offer.public_key).await {
            return Ok(Auth::Accept);
        }
        self.log_refusal(user, "key").await;
        Ok(self.reject())
    }

    async fn auth_publickey(&mut self, user: &str, key: VerifiedPublicKey<'_>) -> Result<Auth> {
        let is_right = self.has_key(user, key.public_key).await;
        Ok(if is_right { self.accept(user, "key") } else { self.reject() })
    }

    async fn auth_password(&mut self, user: &str, password: &str) -> Result<Auth> {
        self.check_password(user, password.as_bytes()).await
    }

    async fn auth_keyboard_interactive<'a>(
        &'a mut self,
        user: &str,
        _submethods: &str,
        response: Option<Response<'a>>,
    ) -> Result<Auth> {
        match response.map(|mut answers| answers.next().unwrap_or_default()) {
            Some(password) => self.check_password(user, &password).await,
            None => Ok(Auth::Partial {
                name: "".into(),
                instructions: "".into(),
                prompts: vec![("Password: ".into(), false)].into(),
            }),
        }
    }

    async fn channel_open_session(
        &mut self,
        channel: Channel<Msg>,
        reply: ChannelOpenHandle,
        _: &mut Session,
    ) -> Result<()> {
        let limit = self.shared.limits.max_channels;
        if self.pipes.open().len() >= limit {
            warn!(remote = %self.remote, "refused an SSH channel: --max-channels is {limit}");
            reply.reject(ChannelOpenFailure::ResourceShortage).await;
            return Ok(());
        }
        // Without its reading half, russh hands the channel's data to `data` alone.
        let (_, sender) = channel.split();
        let pipe = Pipe::default();
        self.pipes.open().insert(sender.id(), pipe.clone());
        self.waiting.insert(sender.id(), (pipe, sender));
        reply.accept().await;
        Ok(())
    }

    async fn subsystem_request(
        &mut self,
        channel: ChannelId,
        name: &str,
        session: &mut Session,
    ) -> Result<()> {
        if name == "netconf"
            && let Some(login) = self.login().await
            && let Some((pipe, sender)) = self.waiting.remove(&channel)
        {
            session.channel_success(channel)?;
            tokio::spawn((self.shared.handler)(login, pipe.stream()));
            tokio::spawn(async move { pipe.pump(sender).await });
            return Ok(());
        }
        Ok(session.channel_failure(channel)?)
    }

    async fn data(&mut self, channel: ChannelId, data: &[u8], _: &mut Session) -> Result<()> {
        let pipes = self.pipes.open();
        if let Some(pipe) = pipes.get(&channel) {
            pipe.push_input(data);
        }
        let limit = self.shared.limits.max_pipelined;
        if pipes.values().map(Pipe::unread_input).sum::<usize>() > limit << 20 {
            let reason = format!("over {limit} MiB of requests wait behind unread replies");
            warn!(remote = %self.remote, "closed an SSH connection: {reason} (--max-pipelined)");
            bail!(reason);
        }
        Ok(())
    }

    async fn channel_eof(&mut self, channel: ChannelId, _: &mut Session) -> Result<()> {
        if let Some(pipe) = self.pipes.open().get(&channel) {
            pipe.end_input();
        }
        Ok(())
    }

    async fn channel_close(&mut self, channel: ChannelId, _: &mut Session) -> Result<()> {
        self.waiting.remove(&channel);
        if let Some(pipe) = self.pipes.open().remove(&channel) {
            pipe.close();
        }
        Ok(())
    }

    /// Clients built on `ssh -tt` give up without one. It neither echoes nor translates.
    async fn pty_request(
        &mut self,
        channel: ChannelId,
        _term: &str,
        _columns: u32,
        _rows: u32,
        _width: u32,
        _height: u32,
        _modes: &[(Pty, u32)],
        session: &mut Session,
    ) -> Result<()> {
        Ok(session.channel_success(channel)?)
    }

    // russh would leave these unanswered, and the client waiting.

    async fn shell_request(&mut self, channel: ChannelId, session: &mut Session) -> Result<()> {
        Ok(session.channel_failure(channel)?)
    }

    async fn exec_request(&mut self, id: ChannelId, _: &[u8], session: &mut Session) -> Result<()> {
        Ok(session.channel_failure(id)?)
    }

    async fn env_request(
        &mut self,
        channel: ChannelId,
        _name: &str,
        _value: &str,
        session: &mut Session,
    ) -> Result<()> {
        Ok(session.channel_failure(channel)?)
    }

    async fn x11_request(
        &mut self,
        channel: ChannelId,
        _single: bool,
        _protocol: &str,
        _cookie: &str,
        _screen: u32,
        session: &mut Session,
    ) -> Result<()> {
        Ok(session.channel_failure(channel)?)
    }
}

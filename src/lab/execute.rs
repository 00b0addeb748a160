//! Carries out commands. Each returns only when its outcome is known.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tokio::time::{Instant, timeout_at};

use super::Pce;
use super::command::{Answer, Capability, Command, Condition};
use super::report::Report;
use super::request::Requests;
use super::session::{Capabilities, Session};
use crate::pcep::Message;
use crate::terminal::{Table, yes_or_no};

impl Pce {
    /// A request that the PCC refuses has been carried out all the same: see [`Pce::answer`].
    pub async fn execute(&mut self, command: Command) -> Result<()> {
        match command {
            Command::Sessions => self.list_sessions(),
            Command::List => self.list_lsps(),
            Command::Initiate(order) => self.ask(|build| build.initiate(&order)).await,
            Command::Recolor { changes, style } => {
                self.ask(|build| build.recolor(&changes, &style)).await
            }
            Command::Update { name, route } => self.ask(|build| build.update(&name, &route)).await,
            Command::Reply(route) => {
                match route.ero() {
                    Some((setup, ero)) => drop(self.paths.insert(setup as u8, ero)),
                    None => self.paths.clear(),
                }
                Ok(())
            }
            Command::Return { name } => self.ask(|build| build.give_back(&name)).await,
            Command::Remove { name } => self.ask(|build| build.remove(&name)).await,
            Command::Set { capability, value } => {
                let setting = match capability {
                    Capability::Color => &mut self.options.color,
                    Capability::Association => &mut self.options.association,
                };
                if std::mem::replace(setting, value) != value {
                    self.sessions.clear();
                }
                Ok(())
            }
            Command::Close => {
                self.wait(&Condition::Session).await?;
                self.sessions.remove(&self.last_used);
                Ok(())
            }
            Command::Use { pcc } => {
                self.chosen = Some(pcc);
                Ok(())
            }
            Command::Wait(condition) => self.wait(&condition).await,
            Command::Expect { answer } => {
                let actual = self.answer.context("no request has been answered")?;
                ensure!(actual == answer, "the answer was {}", in_words(actual));
                Ok(())
            }
            Command::Sleep { seconds } => self.serve_until(seconds, |_| false).await.map(drop),
            Command::Quit => {
                self.shut_down().await;
                Ok(())
            }
        }
    }

    async fn ask(
        &mut self,
        build: impl FnOnce(&mut Requests<'_>) -> Result<Message>,
    ) -> Result<()> {
        self.answer = None;
        self.wait(&Condition::Session).await?;
        let (id, first_srp_id) = (self.last_used, self.last_srp_id + 1);
        let session = &self.sessions[&id];
        let is_other = |other: &&Session| other.pcc != session.pcc;
        if let (None, Some(other)) = (self.chosen, self.sessions.values().find(is_other)) {
            bail!("there are several PCCs: choose one, as in `use {}`", other.pcc);
        }
        let message = build(&mut Requests { session, last_srp_id: &mut self.last_srp_id })?;
        message.encode(&mut Vec::new())?;
        session.outgoing.send(message).ok().context("the session has just ended")?;

        self.unanswered = (first_srp_id..=self.last_srp_id).collect();
        let is_over = |pce: &Self| pce.unanswered.is_empty() || !pce.sessions.contains_key(&id);
        self.serve_until(self.options.timeout, is_over).await?;
        ensure!(std::mem::take(&mut self.unanswered).is_empty(), "the PCC did not answer");
        Ok(())
    }

    async fn wait(&mut self, condition: &Condition) -> Result<()> {
        let patience = self.options.timeout;
        if !self.serve_until(patience, |pce| pce.holds(condition)).await? {
            let state = match (condition, self.current()) {
                (Condition::Closed, _) => "the session is still there".into(),
                (_, None) => "no PCC has a synchronized session; it may be backing off".into(),
                (Condition::Lsp { name, .. } | Condition::Gone { name }, Some((_, session))) => {
                    let reported = session.named(name).pop().map(Report::to_string);
                    reported.unwrap_or_else(|| format!("no LSP {name:?} is reported"))
                }
                _ => "the session has not restarted".into(),
            };
            bail!("after {patience:?} (see --timeout), {state}");
        }
        self.last_used = self.current().map_or(self.last_used, |(id, _)| id);
        Ok(())
    }

    fn holds(&self, condition: &Condition) -> bool {
        match (condition, self.current()) {
            (Condition::Closed, _) => self.candidates().next().is_none(),
            (_, None) => false,
            (Condition::Session, _) => true,
            (Condition::Restart, Some((id, _))) => id > self.last_used,
            (Condition::Gone { name }, Some((_, session))) => session.named(name).is_empty(),
            (Condition::Lsp { name, color, no_color, delegated }, Some((_, session))) => {
                let fits = |lsp: &&Report| {
                    let any_color = color.is_none() && !no_color;
                    (any_color || lsp.color.map(|(color, _)| color) == *color)
                        && (lsp.delegated || !delegated)
                };
                let lsps = session.named(name);
                !lsps.is_empty() && lsps.iter().all(fits)
            }
        }
    }

    /// Returns whether `done` came true in time.
    async fn serve_until(&mut self, limit: Duration, done: impl Fn(&Self) -> bool) -> Result<bool> {
        let deadline = Instant::now() + limit;
        while !done(self) {
            match timeout_at(deadline, self.step()).await {
                Ok(stepped) => stepped?,
                Err(_) => return Ok(false),
            }
        }
        Ok(true)
    }

    /// The newest session that can take a command.
    fn current(&self) -> Option<(u64, &Session)> {
        self.candidates().filter(|(_, session)| session.synchronized).last()
    }

    fn candidates(&self) -> impl Iterator<Item = (u64, &Session)> {
        let all = self.sessions.iter().map(|(id, session)| (*id, session));
        all.filter(|(_, session)| self.chosen.is_none_or(|pcc| pcc == session.pcc))
    }

    fn list_sessions(&mut self) -> Result<()> {
        let mut table = Table::new(["PCC", "STATE", "LSPS", "COLOR", "ASSOCIATION"]);
        for session in self.sessions.values() {
            let state = match session.theirs {
                None => "opening",
                Some(_) if session.synchronized => "up",
                Some(_) => "synchronizing",
            };
            let outcome = |has: fn(Capabilities) -> bool| match (
                has(session.ours),
                session.theirs.is_some_and(has),
            ) {
                (true, true) => "negotiated",
                (true, false) => "PCE only",
                (false, true) => "PCC only",
                (false, false) => "neither",
            };
            table.row([
                session.pcc.to_string(),
                state.into(),
                session.lsps.len().to_string(),
                outcome(|side| side.color).into(),
                outcome(|side| side.association).into(),
            ]);
        }
        Ok(table.write(&mut self.out)?)
    }

    fn list_lsps(&mut self) -> Result<()> {
        let mut table = Table::new([
            "PCC",
            "PLSP-ID",
            "NAME",
            "TO",
            "TYPE",
            "STATE",
            "DELEGATED",
            "COLOR",
            "SENT IN",
            "PATH",
        ]);
        for (_, session) in self.candidates() {
            for lsp in session.lsps.values() {
                table.row([
                    session.pcc.to_string(),
                    lsp.plsp_id.to_string(),
                    lsp.name.clone(),
                    lsp.endpoint.map(|address| address.to_string()).unwrap_or_default(),
                    lsp.setup_type().into(),
                    lsp.state().into(),
                    yes_or_no(lsp.delegated).into(),
                    lsp.color.map(|(color, _)| color.to_string()).unwrap_or_default(),
                    lsp.color.map(|(_, encoding)| encoding.to_string()).unwrap_or_default(),
                    lsp.path(),
                ]);
            }
        }
        Ok(table.write(&mut self.out)?)
    }
}

fn in_words(answer: Answer) -> String {
    answer.map_or_else(|code| format!("PCErr {code}, {}", code.meaning()), |()| "ok".into())
}

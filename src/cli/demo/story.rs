//! What the demo does. Each step says what it asks for, and then only what it reads back.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{sleep, timeout};

use crate::cli::state::{self, Fields, PEERS, TUNNELS};
use crate::datastore::Node;
use crate::lab::{Command, Pce};
use crate::netconf::Client;

const GOLD: &str = r#"<config><te xmlns="urn:tinct:yang:te"><tunnels><tunnel>
  <name>gold</name> <color>100</color> <destination>192.0.2.9</destination> <delegate>true</delegate>
  <path><name>main</name><hop><index>1</index><address>192.0.2.9</address></hop></path>
</tunnel></tunnels></te></config>"#;

struct Story<'a, S> {
    agent: &'a mut Client<S>,
    pce: &'a mut Pce,
}

pub async fn tell<S>(agent: &mut Client<S>, pce: &mut Pce) -> Result<()>
where
    S: AsyncRead + AsyncWrite + Unpin,
{
    let address = pce.address()?;
    let mut story = Story { agent, pce };

    heading("1. Configure the PCE, and let it use the colors 100 to 299.")?;
    let entity = format!(
        "<addr>192.0.2.1</addr>\
         <color-policy><accepted-range><first>100</first><last>299</last></accepted-range></color-policy>\
         <peers><peer><addr>{}</addr><port>{}</port></peer></peers>",
        address.ip(),
        address.port()
    );
    story.configure_entity(&entity).await?;
    story.at_pce("wait session").await?;
    story.show_negotiation().await?;

    heading("2. Configure the tunnel gold, with color 100.")?;
    story.agent.merge(GOLD).await?;
    story.at_pce("wait lsp gold --delegated").await?;
    story.show_report()?;

    heading("3. The PCE recolors it to 200.")?;
    story.at_pce("recolor gold 200").await?;
    story.show_answer()?;
    story.show_color().await?;

    heading("4. The PCE tries color 666.")?;
    story.at_pce("recolor gold 666").await?;
    story.show_answer()?;
    let error = story.read(|lsp| lsp.container("last-error")).await?;
    line("agent", error.show("message"))?;
    story.show_color().await?;

    heading("5. Turn the color switch off.")?;
    story.configure_entity("<capabilities><color>false</color></capabilities>").await?;
    story.at_pce("wait restart").await?;
    story.show_negotiation().await?;
    story.show_report()?;
    story.show_color().await
}

impl<S: AsyncRead + AsyncWrite + Unpin> Story<'_, S> {
    async fn configure_entity(&mut self, content: &str) -> Result<()> {
        let pcep = state::within("pcep/entity", content);
        self.agent.merge(&format!("<config>{pcep}</config>")).await
    }

    async fn at_pce(&mut self, command: &str) -> Result<()> {
        let command = Command::parse_line(command)?.context("no command")?;
        self.pce.execute(command).await.context("the lab PCE")
    }

    async fn show_negotiation(&mut self) -> Result<()> {
        let is_up = |state: Node| state.flag("synchronized").then_some(state);
        let state = self.poll(PEERS, is_up).await?;
        let color = state.inner("color-capability");
        let [advertised, received, negotiated] =
            ["advertised", "received", "negotiated"].map(|leaf| color.show(leaf));
        let session = state.show("session-state");
        line(
            "agent",
            format!(
                "session {session}; C-bit advertised {advertised}, received {received}, \
                 negotiated {negotiated}"
            ),
        )
    }

    async fn show_color(&mut self) -> Result<()> {
        let (lsp, report) =
            self.read(|lsp| Some((lsp.clone(), lsp.entries("report").next()?))).await?;
        let told = match report.leaf("color") {
            Some(color) => format!("the PCE was told {color}"),
            None => format!("withheld from the PCE: {}", report.show("color-withheld")),
        };
        let (color, source) = (lsp.show("color"), lsp.show("color-source"));
        line("agent", format!("gold has color {color} (source: {source}); {told}"))
    }

    fn show_answer(&self) -> Result<()> {
        match self.pce.answer().context("the agent did not answer the PCE")? {
            Ok(()) => self.show_report(),
            Err(code) => line("PCE", format!("PCErr {code}, {}", code.meaning())),
        }
    }

    fn show_report(&self) -> Result<()> {
        let report = self.pce.report("gold").context("the PCE has no report of gold")?;
        line("PCE", format!("PCRpt: {report}"))
    }

    /// Something from the state of the tunnel's LSP.
    async fn read<T>(&mut self, pick: impl Fn(Node) -> Option<T>) -> Result<T> {
        self.poll(TUNNELS, |state| pick(state.entries("lsp").next()?)).await
    }

    /// Reads the state of the one entry of a list, until `pick` finds something in it.
    async fn poll<T>(&mut self, list: &str, pick: impl Fn(Node) -> Option<T>) -> Result<T> {
        let found = async {
            loop {
                let entries = state::entries(self.agent, list, "").await?;
                if let Some(found) = entries.first().and_then(|entry| pick(entry.inner("state"))) {
                    return Ok(found);
                }
                sleep(Duration::from_millis(10)).await;
            }
        };
        let found = timeout(Duration::from_secs(10), found).await;
        found.ok().with_context(|| format!("/{list} does not have the state that it should"))?
    }
}

fn heading(text: &str) -> Result<()> {
    Ok(writeln!(io::stdout(), "\n{text}")?)
}

fn line(who: &str, text: String) -> Result<()> {
    Ok(writeln!(io::stdout(), "   {who:5}  {text}")?)
}

//! What can be typed at the lab PCE. The comments here are its `help`.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use clap::{Parser, ValueEnum};

use crate::pcep::{ErrorCode, SetupType, Subobject};

#[derive(Debug, Parser)]
#[command(multicall = true, help_template = "{all-args}", about = None, long_about = None)]
pub enum Command {
    /// List the sessions and what was negotiated
    Sessions,
    /// List the LSPs that were reported
    #[command(visible_alias = "lsps")]
    List,
    /// Create an LSP (PCInitiate)
    Initiate(Initiate),
    /// Give LSPs another color, in one PCUpd
    Recolor {
        /// An LSP and its new color, once or more. TUNNEL stands for every TUNNEL/PATH
        #[arg(required = true, num_args = 2.., value_names = ["NAME", "COLOR"])]
        changes: Vec<String>,
        #[command(flatten)]
        style: ColorStyle,
    },
    /// Give an LSP a path, in a PCUpd without a COLOR TLV
    Update {
        name: String,
        #[command(flatten)]
        route: Route,
    },
    /// Answer path requests of its setup type with this path; with none, all with NO-PATH again
    Reply(Route),
    /// Give the delegation of an LSP back
    Return { name: String },
    /// Remove an LSP that a PCE created
    Remove { name: String },
    /// Change what we advertise, which closes the sessions
    Set { capability: Capability, value: Switch },
    /// Close the session
    Close,
    /// With several PCCs, choose the one that commands go to
    Use { pcc: IpAddr },
    /// Wait for something to be so, and fail if it is not in time
    #[command(subcommand)]
    Wait(Condition),
    /// Fail unless the last request had this answer
    Expect {
        /// "ok", or an error such as 19/31
        #[arg(value_parser = answer)]
        answer: Answer,
    },
    /// Do nothing but serve for a while
    Sleep {
        #[arg(value_parser = seconds)]
        seconds: Duration,
    },
    /// Close the sessions and end
    #[command(visible_alias = "exit")]
    Quit,
}

#[derive(Debug, clap::Args)]
pub struct Initiate {
    /// The symbolic name
    pub name: String,
    pub destination: IpAddr,
    /// Without this the LSP has no color
    #[arg(long)]
    pub color: Option<u32>,
    #[command(flatten)]
    pub style: ColorStyle,
    #[command(flatten)]
    pub route: Route,
    /// The headend [default: the PCC's end of the session]
    #[arg(long, value_name = "ADDR")]
    pub from: Option<IpAddr>,
    /// The preference of a candidate path, in the SR Policy Association
    #[arg(long, value_name = "N")]
    pub preference: Option<u32>,
    /// Join this Path Protection Association Group
    #[arg(long, value_name = "ID")]
    pub group: Option<u16>,
    /// Be the group's protection LSP
    #[arg(long, requires = "group")]
    pub protection: bool,
}

#[derive(Debug, clap::Args)]
pub struct ColorStyle {
    /// How to send the color [default: association for an SR path if that is negotiated, or tlv]
    #[arg(long)]
    pub encoding: Option<Encoding>,
    /// Add one more COLOR TLV, which the PCC should ignore
    #[arg(long, value_name = "COLOR")]
    pub extra_tlv: Vec<u32>,
}

#[derive(Debug, clap::Args)]
#[group(multiple = false)]
pub struct Route {
    /// An RSVP-TE path
    #[arg(long, value_name = "ADDR,...", value_delimiter = ',')]
    hops: Vec<IpAddr>,
    /// An SR-MPLS path
    #[arg(long, value_name = "LABEL,...", value_delimiter = ',')]
    #[arg(value_parser = clap::value_parser!(u32).range(..1 << 20))]
    labels: Vec<u32>,
    /// An SRv6 path
    #[arg(long, value_name = "SID,...", value_delimiter = ',')]
    sids: Vec<Ipv6Addr>,
}

#[derive(Debug, clap::Subcommand)]
pub enum Condition {
    /// A session is up and synchronized
    Session,
    /// Likewise, and it is newer than the one that the last command used
    Restart,
    /// There is no session
    Closed,
    /// An LSP has been reported
    Lsp {
        name: String,
        /// With this color
        #[arg(long)]
        color: Option<u32>,
        /// With no color
        #[arg(long, conflicts_with = "color")]
        no_color: bool,
        /// As delegated to us
        #[arg(long)]
        delegated: bool,
    },
    /// An LSP is not, or no longer, reported
    Gone { name: String },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Encoding {
    /// The COLOR TLV (RFC 9863)
    Tlv,
    /// The SR Policy Association (RFC 9862)
    Association,
    /// Cisco's VENDOR-INFORMATION object
    Vendor,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Capability {
    Color,
    Association,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Switch {
    On,
    Off,
}

/// What became of a request.
pub type Answer = Result<(), ErrorCode>;

impl Command {
    /// Words are split as by a shell. A blank line or a comment is no command.
    pub fn parse_line(line: &str) -> Result<Option<Self>, clap::Error> {
        let unclosed = || clap::Error::raw(clap::error::ErrorKind::Io, "a quote is never closed\n");
        let words = shlex::split(line.trim_start_matches('\u{feff}')).ok_or_else(unclosed)?;
        (!words.is_empty()).then(|| Self::try_parse_from(words)).transpose()
    }
}

impl Route {
    /// `None` if no path was given.
    pub fn ero(&self) -> Option<(SetupType, Vec<Subobject>)> {
        let hops = self.hops.iter().map(|hop| Subobject::hop(*hop, false)).collect::<Vec<_>>();
        let labels = self.labels.iter().copied().map(Subobject::label).collect();
        let sids = self.sids.iter().copied().map(Subobject::srv6).collect();
        SetupType::ALL.into_iter().zip([hops, labels, sids]).find(|(_, ero)| !ero.is_empty())
    }
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.0..1e9).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("use a number of seconds")
}

fn answer(text: &str) -> Result<Answer, &'static str> {
    let code = || {
        let (error_type, value) = text.split_once('/')?;
        Some(ErrorCode { error_type: error_type.parse().ok()?, value: value.parse().ok()? })
    };
    if text == "ok" { Ok(Ok(())) } else { code().map(Err).ok_or("use ok, or TYPE/VALUE") }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_definition_is_consistent() {
        super::Command::command().debug_assert();
    }
}

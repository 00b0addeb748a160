//! `tinct export`: running, from the agent or else from its store.

use std::io::{self, BufWriter, Write};

use anyhow::Result;

use super::state;
use crate::datastore::Journal;
use crate::files;
use crate::schema::Schema;
use crate::state_dir::StateDir;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// How to write it
    #[arg(long, default_value = "xml")]
    format: Format,
    /// Short for --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Xml,
    /// RFC 7951
    Json,
}

pub async fn run(args: Args, state: &StateDir) -> Result<()> {
    let tree = match state::connect(state).await? {
        Some(mut agent) => {
            let tree = agent.running().await?;
            agent.close().await;
            tree
        }
        None => Journal::read(Schema::builtin(), &state.store())?,
    };
    let mut out = BufWriter::new(io::stdout().lock());
    if args.json || args.format == Format::Json {
        files::write_json(&tree, &mut out)?;
    } else {
        files::write_xml(Schema::builtin(), &tree, &mut out)?;
    }
    Ok(out.flush()?)
}

//! `tinct edit`, `tinct import` and `tinct check`: three things to do with a file.

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::state::{PEERS, POLICIES, TUNNELS, path, with_agent};
use crate::datastore::{Checker, Node, to_xml};
use crate::files::{Fault, File};
use crate::model;
use crate::schema::Schema;
use crate::state_dir::StateDir;
use crate::terminal::{Plain, count};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// XML or RFC 7951 JSON; - for standard input
    file: PathBuf,
}

/// A file, and a line on a terminal that says what is being done with it.
struct Job {
    name: String,
    file: File,
    progress: ProgressBar,
}

pub async fn edit(args: Args, state: &StateDir) -> Result<()> {
    let job = Job::start(args)?;
    let config = job.file.as_edit().map_err(|faults| report(&job.name, &faults))?;
    job.progress.set_message("Validating and committing");
    let outcome = with_agent(state, async |agent| agent.merge(config).await).await;
    outcome.map_err(|error| job.trace(error))?;
    job.finish("is committed")
}

pub async fn import(args: Args, state: &StateDir) -> Result<()> {
    let job = Job::start(args)?;
    let tree = job.file.to_tree().map_err(|faults| report(&job.name, &faults))?;
    let summary = summary(&tree);
    job.progress.set_message(format!("Validating and committing {summary}"));
    let content = to_xml(Schema::builtin(), &tree);
    drop(tree);
    let outcome = with_agent(state, async |agent| agent.replace(&content).await).await;
    outcome.map_err(|error| job.trace(error))?;
    job.finish(&format!("is now the configuration: {summary}"))
}

pub fn check(args: Args) -> Result<()> {
    let job = Job::start(args)?;
    job.progress.set_message("Validating");
    let checker = Checker::new(Schema::builtin(), model::CONSTRAINTS);
    let tree = job.file.check(&checker).map_err(|faults| report(&job.name, &faults))?;
    job.finish(&format!("is valid: {}", summary(&tree)))
}

impl Job {
    fn start(Args { file }: Args) -> Result<Self> {
        let (name, bytes) = if file.as_os_str() == "-" {
            let mut bytes = Vec::new();
            ("standard input".into(), io::stdin().read_to_end(&mut bytes).map(|_| bytes))
        } else {
            (Plain(&file.to_string_lossy()).to_string(), std::fs::read(&file))
        };
        let bytes = bytes.with_context(|| format!("cannot read {name}"))?;
        let progress = ProgressBar::new_spinner()
            .with_style(ProgressStyle::with_template("{spinner} {wide_msg} {elapsed}")?)
            .with_message(format!("Reading {name}"))
            .with_finish(ProgressFinish::AndClear);
        progress.enable_steady_tick(Duration::from_millis(100));
        let file =
            File::read(Schema::builtin(), &bytes).map_err(|faults| report(&name, &faults))?;
        Ok(Self { name, file, progress })
    }

    fn trace(&self, error: anyhow::Error) -> anyhow::Error {
        match error.downcast() {
            Ok(refusal) => report(&self.name, &self.file.trace(refusal)),
            Err(error) => error,
        }
    }

    fn finish(self, outcome: &str) -> Result<()> {
        self.progress.finish_and_clear();
        Ok(writeln!(io::stdout(), "{} {outcome}.", self.name)?)
    }
}

fn report(name: &str, faults: &[Fault]) -> anyhow::Error {
    match faults {
        [fault] => anyhow!("{name}: {fault}"),
        _ => {
            let lines: String = faults.iter().map(|fault| format!("\n  {fault}")).collect();
            anyhow!("{name} has faults:{lines}")
        }
    }
}

fn summary(tree: &Node) -> String {
    let lists =
        [(PEERS, "PCE", "PCEs"), (TUNNELS, "tunnel", "tunnels"), (POLICIES, "policy", "policies")];
    lists
        .map(|(list, one, many)| count(tree.list_at(&path(list)).iter().count(), one, many))
        .join(", ")
}

use std::ffi::OsString;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::process::ExitCode;

use git_ferry_core::convert::RevisionMap;
use git_ferry_core::{Error, ObjectId, OpenOptions, Repository, Result, printable};

use crate::terminal::Output;

#[derive(clap::Args)]
pub struct Arguments {
    /// Source ids, or commit ids of at least four digits. r12 or @12 stands for every id that ends in @12
    #[arg(value_name = "ID")]
    ids: Vec<OsString>,
    #[command(flatten)]
    output: Output,
}

#[derive(serde::Serialize)]
struct Entry {
    source: String,
    commit: ObjectId,
}

impl Arguments {
    pub fn run(self, open: &OpenOptions) -> Result<ExitCode> {
        let map = RevisionMap::of(&Repository::discover(open)?)?;
        let (mut entries, mut unknown) = (Vec::new(), Vec::new());
        entries.extend(map.entries().filter(|_| self.ids.is_empty()));
        for id in self.ids.iter().map(|id| id.as_encoded_bytes()) {
            let before = entries.len();
            entries.extend(map.find(id));
            unknown.extend((entries.len() == before).then(|| printable(id)));
        }
        let (is_terminal, mut out) = (io::stdout().is_terminal(), BufWriter::new(io::stdout().lock()));
        if self.output.json {
            let entries: Vec<Entry> = entries
                .into_iter()
                .map(|(id, commit)| Entry { source: String::from_utf8_lossy(id).into(), commit })
                .collect();
            self.output.show(&entries, Vec::new, &mut out)?;
        } else {
            for (id, commit) in entries {
                if is_terminal { write!(out, "{}", printable(id)) } else { out.write_all(id) }
                    .and_then(|()| writeln!(out, "\t{commit}"))?;
            }
        }
        out.flush()?;
        if unknown.is_empty() {
            Ok(ExitCode::SUCCESS)
        } else {
            Err(Error::missing(format!("not in the map: {}", unknown.join(", ")))
                .with_hint("give an id as `map` alone lists them, or the start of a hash, or for Subversion a revision such as r12"))
        }
    }
}

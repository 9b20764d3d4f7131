//! The shuttle. The subcommands that stand in for Git's are described in `drop_in`.

use std::io::{self, BufWriter, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;

use git_ferry_core::convert::is_pipe;
use git_ferry_core::date::Date;
use git_ferry_core::{Error, OpenOptions, Repository, Result, files, printable};
use git_ferry_exporters::bundle::{LastShipment, Order, PeerStatus, Shipped, status};
use git_ferry_importers::bundle::{Arrival, Change, Delivery, OnConflict, RefChange, receipt};
use indicatif::HumanBytes;

use crate::terminal::{Output, counted, descriptor, say};

const MOST_LISTED: usize = 20;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write a shipment with whatever a peer lacks, and record it
    Send(Send),
    /// Check shipments and take them into a repository
    Receive(Receive),
    /// Print what this repository has, for the sender's `send --receipt`
    Receipt(Receipt),
    /// Show what has gone to each peer, and come from it
    Status(Output),
}

#[derive(clap::Args)]
pub struct Send {
    /// Your name for the receiver
    #[arg(long, value_name = "NAME")]
    peer: String,
    /// Where the files go; - is standard output, and the summary then goes to standard error
    #[arg(short = 'o', long = "output", value_name = "DIR")]
    folder: PathBuf,
    /// Cut the shipment into files of at most this size, such as 700M (K, M, G: powers of 1024; KB, MB, GB: of 1000)
    #[arg(long, value_name = "SIZE", value_parser = size)]
    volume_size: Option<u64>,
    /// Add this share of volumes, from which as many lost or damaged ones are rebuilt
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    parity: Option<u8>,
    /// Write text for mail, a clipboard or paper
    #[arg(long)]
    armor: bool,
    /// Sign with this SSH key
    #[arg(long, value_name = "KEY")]
    sign: Option<PathBuf>,
    /// Correct the ledger by the peer's receipt first; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "whole")]
    receipt: Option<PathBuf>,
    /// Send everything, whatever the ledger says
    #[arg(long)]
    whole: bool,
    /// Send this private ref too, such as refs/stash; it may be a hierarchy or a glob [also: ferry.includeRefs]
    #[arg(long, value_name = "REF")]
    include: Vec<String>,
    #[command(flatten)]
    output: Output,
}

#[derive(clap::Args)]
pub struct Receive {
    /// Folders and files with shipments, in any order; - is standard input
    #[arg(value_name = "DIR-OR-FILES", required = true)]
    inputs: Vec<PathBuf>,
    /// The repository, which is made if it is not there: bare if its name ends in .git
    #[arg(value_name = "DEST")]
    destination: PathBuf,
    /// Delete the refs that the sender has deleted
    #[arg(long)]
    prune: bool,
    /// Take only shipments signed by a key in this file [default: ferry.allowedSigners]
    #[arg(long, value_name = "FILE")]
    allowed_signers: Option<PathBuf>,
    /// Your name for a sender that is new here [default: origin]
    #[arg(long, value_name = "NAME")]
    peer: Option<String>,
    /// The sender that --peer names has lost its ledger or was restored from a backup, and begins again
    #[arg(long, requires = "peer")]
    anew: bool,
    /// Where both sides have changed a ref, leave yours and put the sender's under refs/peers/
    #[arg(long, conflicts_with = "force")]
    keep: bool,
    /// Where you have changed a ref, drop yours
    #[arg(long)]
    force: bool,
    /// Make a new DEST bare, whatever its name
    #[arg(long)]
    bare: bool,
    #[command(flatten)]
    output: Output,
}

#[derive(clap::Args)]
pub struct Receipt {
    /// The repository that receives [default: the current one]
    #[arg(value_name = "DEST")]
    destination: Option<PathBuf>,
    /// The sender, if there are several
    #[arg(long, value_name = "NAME")]
    peer: Option<String>,
    /// Write it to FILE; - is standard output
    #[arg(short = 'o', long = "output", value_name = "FILE")]
    file: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
}

fn size(text: &str) -> Result<u64, &'static str> {
    let text = text.to_ascii_lowercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let factor = |(power, letter): (i32, &str)| match unit.strip_prefix(letter)? {
        "" | "ib" => Some(1024f64.powi(power)),
        "b" => Some(1000f64.powi(power)),
        _ => None,
    };
    let bytes = (0..).zip(["", "k", "m", "g", "t"]).find_map(factor).zip(number.trim().parse::<f64>().ok());
    bytes
        .map(|(factor, number)| (factor * number) as u64)
        .filter(|&bytes| bytes > 0)
        .ok_or("write a size such as 700M or 4.7GB")
}

fn percent(text: &str) -> Result<u8, &'static str> {
    text.trim_end_matches('%')
        .parse()
        .ok()
        .filter(|&percent| percent <= 100)
        .ok_or("write a whole percentage, such as 10%")
}

impl Command {
    pub fn run(self, open: &OpenOptions) -> Result<ExitCode> {
        match self {
            Self::Send(arguments) => arguments.run(open),
            Self::Receive(arguments) => arguments.run(open),
            Self::Receipt(arguments) => arguments.run(open),
            Self::Status(output) => {
                let peers = status(&Repository::discover(open)?)?;
                let none = peers.is_empty().then(|| "Nothing has been sent or received.".to_owned());
                let lines = || none.into_iter().chain(peers.iter().flat_map(status_lines)).collect();
                output.show(&serde_json::json!({ "peers": peers }), lines, &mut io::stdout())
            }
        }
        .map(|()| ExitCode::SUCCESS)
    }
}

fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| say(format_args!("warning: {warning}")));
}

impl Send {
    fn run(self, open: &OpenOptions) -> Result<()> {
        let mut order = Order::default();
        (order.peer, order.folder, order.receipt, order.is_whole) = (self.peer, self.folder, self.receipt, self.whole);
        (order.volume_size, order.parity_percent) = (self.volume_size, self.parity.unwrap_or(0));
        (order.is_armored, order.signing_key) = (self.armor, self.sign);
        order.included_refs = self.include;
        if !is_pipe(&order.folder) {
            let shipped = order.send(open, &self.output.progress())?;
            warn(&shipped.warnings);
            return self.output.show(&shipped, || shipped_lines(&shipped), &mut io::stdout());
        }

        if !order.is_armored && io::stdout().is_terminal() {
            return Err(Error::usage("a shipment is not for a terminal").with_hint("redirect it, or add --armor"));
        }
        let shipped = order.send_to(&mut BufWriter::new(descriptor(1)?), open, &self.output.progress())?;
        warn(&shipped.warnings);
        self.output.show(&shipped, || shipped_lines(&shipped), &mut io::stderr())
    }
}

fn shipped_lines(shipped: &Shipped) -> Vec<String> {
    let Shipped { sequence, peer, files, .. } = shipped;
    let counts = [
        (shipped.commits, "commit"),
        (shipped.changed_refs, "changed ref"),
        (shipped.lfs_objects, "LFS object"),
        (shipped.submodules, "submodule"),
    ];
    let cargo: Vec<String> =
        counts.iter().filter(|(count, _)| *count > 0).map(|&(count, noun)| counted(count, noun)).collect();
    let cargo = if cargo.is_empty() { "nothing new".into() } else { cargo.join(", ") };
    let (whole, size) = (if shipped.is_whole { ", whole" } else { "" }, HumanBytes(shipped.bytes));
    let place = match files.len() {
        0 => "on standard output".into(),
        count => format!("in {}", counted(count as u64, "file")),
    };
    let mut lines = vec![format!("Shipment {sequence} for {peer}{whole}: {cargo}; {size} {place}.")];
    lines.extend(listed(files.iter().map(printable).collect()));
    if !shipped.private_refs.is_empty() {
        lines.push("Private refs stay at home; --include REF sends one:".into());
        lines.extend(listed(shipped.private_refs.iter().map(|it| located(&it.name, &it.repository)).collect()));
    }
    lines
}

/// A ref's name, with its submodule if it is in one.
fn located(name: &str, repository: &str) -> String {
    if repository == "." { name.into() } else { format!("{name} in {}", printable(repository)) }
}

fn listed(lines: Vec<String>) -> impl Iterator<Item = String> {
    let more = lines.len().checked_sub(MOST_LISTED + 1).map(|more| format!("and {} more; --json lists all", more + 1));
    lines.into_iter().take(MOST_LISTED).chain(more).map(|line| format!("  {line}"))
}

impl Receive {
    fn run(self, open: &OpenOptions) -> Result<()> {
        let mut delivery = Delivery::default();
        (delivery.inputs, delivery.destination, delivery.peer) = (self.inputs, self.destination, self.peer);
        (delivery.is_bare, delivery.prunes, delivery.allowed_signers) = (self.bare, self.prune, self.allowed_signers);
        delivery.is_anew = self.anew;
        delivery.on_conflict = match (self.keep, self.force) {
            (true, _) => OnConflict::Keep,
            (_, true) => OnConflict::Overwrite,
            _ => OnConflict::Refuse,
        };
        let arrivals = delivery.receive(open, &self.output.progress())?;
        arrivals.iter().for_each(|arrival| warn(&arrival.warnings));
        let lines = || arrivals.iter().flat_map(arrival_lines).collect();
        self.output.show(&serde_json::json!({ "arrivals": arrivals }), lines, &mut io::stdout())
    }
}

fn arrival_lines(arrival: &Arrival) -> Vec<String> {
    let Arrival { peer, sequence, taken, signers, .. } = arrival;
    let mut first = match taken.len() {
        0 => format!("Nothing new from {peer}: shipment {sequence} is here already"),
        count => {
            let earlier = if count > 1 { format!(" and {} before it", count - 1) } else { String::new() };
            format!("Took shipment {sequence}{earlier} from {peer}: {}", counted(arrival.objects, "object"))
        }
    };
    for (count, noun) in [(arrival.lfs_objects, "LFS object"), (arrival.rebuilt_volumes, "rebuilt volume")] {
        first.extend((count > 0).then(|| format!(", {}", counted(count, noun))));
    }
    first.extend((!signers.is_empty()).then(|| format!(", signed by {}", signers.join(" and "))));
    // What needs the user's eye comes first, since the list may be cut.
    let mut changes: Vec<&RefChange> = arrival.refs.iter().collect();
    changes
        .sort_by_key(|it| (it.change != Change::Overwritten, matches!(it.change, Change::Created | Change::Advanced)));
    [first + "."].into_iter().chain(listed(changes.into_iter().map(change_line).collect())).collect()
}

fn change_line(RefChange { repository, name, change, old, new, .. }: &RefChange) -> String {
    let [old, new] =
        [old, new].map(|it| it.as_deref().map(|it| if it.contains('/') { it } else { it.get(..12).unwrap_or(it) }));
    let old = old.unwrap_or_default();
    let what = match (change, new) {
        (Change::Created, _) => "new".into(),
        (Change::Advanced, Some(new)) => format!("{old}..{new}"),
        (Change::Rewritten, Some(new)) => format!("rewritten by the sender, from {old} to {new}"),
        (Change::Overwritten, _) => format!("overwritten; yours was {old}"),
        (Change::Deleted, _) => format!("deleted; it was {old}"),
        (Change::Stale, _) => "deleted by the sender; --prune deletes it here".into(),
        (_, Some(new)) => format!("kept, since it was changed here; the sender has {new}"),
        _ => "kept, since it was changed here; the sender has deleted it".into(),
    };
    format!("{}: {what}", located(name, repository))
}

impl Receipt {
    fn run(self, open: &OpenOptions) -> Result<()> {
        let repo = self.destination.map_or_else(|| Repository::discover(open), |path| Repository::open(&path, open))?;
        let receipt = receipt(&repo, self.peer.as_deref(), open)?;
        let file = self.file.filter(|file| !is_pipe(file));
        file.iter().try_for_each(|file| files::replace(file, |out| writeln!(out, "{receipt}")))?;
        let json = serde_json::json!({ "text": format!("{receipt}\n"), "sequence": receipt.last.as_ref().map_or(0, |it| it.1) });
        // The receipt is the result and no summary, so --quiet leaves it.
        let output = Output { quiet: file.is_some(), ..self.output };
        output.show(&json, || vec![receipt.to_string()], &mut io::stdout())
    }
}

fn status_lines(status: &PeerStatus) -> Vec<String> {
    let shipment = |last: &Option<LastShipment>| {
        last.as_ref().map_or("nothing".into(), |LastShipment { channel, sequence, created, .. }| {
            let day = Date { seconds: *created, ..Date::now() }.formatted("%Y-%m-%d %H:%M").unwrap_or_default();
            format!("shipment {sequence} of {day}, on channel {channel}")
        })
    };
    let confirmed = match status.confirmed {
        0 => "none confirmed".into(),
        sequence => format!("confirmed up to {sequence}"),
    };
    vec![
        status.peer.clone(),
        format!(
            "  sent:     {}{}",
            shipment(&status.sent),
            status.sent.as_ref().map_or(String::new(), |_| format!("; {confirmed}"))
        ),
        format!("  received: {}", shipment(&status.received)),
        format!(
            "  unsent:   {}, {}",
            counted(status.unsent_commits, "commit"),
            counted(status.unsent_refs, "changed ref")
        ),
    ]
}

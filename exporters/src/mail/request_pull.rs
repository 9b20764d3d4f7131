//! `request-pull`: a summary of what another repository could pull.

use bstr::{BString, ByteSlice};
use git_ferry_core::date::Date;
use git_ferry_core::diff::{Copies, Renames};
use git_ferry_core::drop_in::{DropIn, Flag, Parsed, Syntax};
use git_ferry_core::object::{Ident, Kind, Objects, Tag, signature_start};
use git_ferry_core::program::Console;
use git_ferry_core::refs::Refspec;
use git_ferry_core::revision::{History, Selection, Tip, Walk};
use git_ferry_core::{Config, Error, ObjectId, OpenOptions, Repository, Result, expand_home, printable};

use crate::commit_text::{CommitText, UTF_8};
use crate::diff::{DiffOptions, Differ, Overview};
use crate::shortlog::{self, Layout};

pub const COMMAND: DropIn = DropIn {
    name: "request-pull",
    about: "Summarise changes for someone to pull, as `git request-pull` does",
    operands: "START URL [END[:REMOTE-NAME]]",
    syntax: Syntax { flags: &[&[Flag("-p", "Include the patch")]], passes_on: false },
    run,
};

const RULE: &[u8] = b"----------------------------------------------------------------\n";
const WIDTH: usize = 80;

fn run(open: &OpenOptions, parsed: Parsed, console: &mut Console<'_>) -> Result<u8> {
    let (start, place, end) = match &parsed.operands[..] {
        [start, place] => (start, place, &b""[..]),
        [start, place, end] => (start, place, end.as_bytes()),
        _ => return Err(Error::usage("request-pull takes a start, a URL and perhaps an end")),
    };
    let repo = Repository::discover(open)?;
    if !parsed.flags.is_empty() {
        check_patch_settings(repo.config())?;
    }
    let history = History::shown(&repo)?;
    let (local, remote) = end.split_once_str(":").unwrap_or((end, end));
    let local = if local.is_empty() { b"HEAD" } else { local };
    let local_ref = history.ref_named(local)?;
    let tip =
        history.resolve(local)?.ok_or_else(|| Error::missing(format!("Not a valid revision: {}", printable(local))))?;
    let (base, head) = (history.commit_named(start)?, history.peel_to_commit(tip)?);
    let unrelated =
        || Error::refused(format!("No commits in common between {} and {}", printable(start), printable(local)));
    let fork = *history.merge_bases(base, head)?.first().ok_or_else(unrelated)?;

    let url = url_of(repo.config(), place);
    let published = Published::find(&repo, place, &url, open)?;
    let (name, is_there) = published.check(remote, tip, head, console);
    let mut out = [
        format!("The following changes since commit {fork}:\n\n").into_bytes(),
        describe(&history, fork)?,
        [b"are available in the Git repository at:\n\n  ", url.as_bytes(), b" ", &name, b"\n\n"].concat(),
        format!("for you to fetch changes up to {head}:\n\n").into_bytes(),
        describe(&history, head)?,
        RULE.to_vec(),
    ]
    .concat();
    if tip != head {
        let data = history.store().read(tip, Kind::Tag)?;
        let message = Tag::parse(&data, tip.hash_kind())?.message;
        out.extend([&message[..signature_start(message).unwrap_or(message.len())], b"\n", RULE].concat());
    }
    if let Some(branch) = local_ref.as_ref().and_then(|name| name.strip_prefix(b"refs/heads/"))
        && let Some(description) = repo.config().strings_in("branch", branch, "description").pop()
    {
        let heading = [b"(from the branch description for ", branch, b" local branch)\n\n"].concat();
        out.extend([&heading[..], &description, b"\n", RULE].concat());
    }
    summarise(&history, [base, fork, head], !parsed.flags.is_empty(), &mut out)?;
    console.out.write_all(&out)?;
    Ok(u8::from(!is_there))
}

fn describe(history: &History<'_>, id: ObjectId) -> Result<Vec<u8>> {
    let commit = CommitText::read(history, id, Some(UTF_8))?;
    let date = Date::from_raw(Ident::parse(&commit.committer).date).and_then(|date| date.formatted("%F %T"));
    Ok([b"  ", &commit.title()[..], format!(" ({})\n\n", date.unwrap_or_default()).as_bytes()].concat())
}

fn summarise(
    history: &History<'_>,
    [base, fork, head]: [ObjectId; 3],
    has_patch: bool,
    out: &mut Vec<u8>,
) -> Result<()> {
    let tips = [(base, true), (head, false)].map(|(id, is_excluded)| Tip { name: BString::default(), id, is_excluded });
    let selection = Selection::of(tips.into()).in_log_order();
    let commits: Vec<ObjectId> =
        Walk::new(history, &selection, |_| true)?.steps(|_| false)?.iter().map(|it| it.id).collect();
    shortlog::write(history, &commits, UTF_8, Layout::Plain, out)?;
    let differ = Differ::new(history, diff_options(history.repo())?, None)?;
    let patch = differ.patch((Some(history.tree_of(fork)?), history.tree_of(head)?))?;
    patch.write_overview(Overview::USUAL, differ.options.stat_size, WIDTH, out);
    out.extend(b"\n".iter().chain(&patch.text).filter(|_| has_patch && !patch.text.is_empty()));
    Ok(())
}

/// `git request-pull` runs `git diff -M`, which heeds more settings than `format-patch` does.
fn diff_options(repo: &Repository) -> Result<DiffOptions> {
    let config: &Config = repo.config();
    let mut options = DiffOptions { renames: Renames::new(Copies::None, ""), ..DiffOptions::configured(repo)? };
    options.read_environment();
    options.read_ignored_submodules(config)?;
    options.stat_size.name_width = config.count("diff.statNameWidth")?.unwrap_or(0) as usize;
    options.stat_size.graph_width = config.count("diff.statGraphWidth")?.unwrap_or(0) as usize;
    if config.boolean("diff.noPrefix")? == Some(true) {
        options.prefixes = Default::default();
    } else if config.boolean("diff.mnemonicPrefix")? == Some(true) {
        // Two commits have no letters of their own.
        options.prefixes = DiffOptions::plain().prefixes;
    }
    Ok(options)
}

/// Refuses the settings with which Git would have the patch shown by other means.
fn check_patch_settings(config: &Config) -> Result<()> {
    let name: &str = if std::env::var_os("GIT_EXTERNAL_DIFF").is_some() {
        "GIT_EXTERNAL_DIFF"
    } else if config.string("diff.external").is_some_and(|program| !program.is_empty()) {
        "diff.external"
    } else {
        return Ok(());
    };
    Err(Error::refused(format!("{name} is not supported: request-pull -p runs no other diff program"))
        .with_hint("unset it for this command, or leave out -p"))
}

/// A remote's URL, or `place` itself, after `url.*.insteadOf`.
fn url_of(config: &Config, place: &[u8]) -> BString {
    let url = config.strings_in("remote", place, "url").into_iter().next().unwrap_or_else(|| place.into());
    let rules = config.names_in("url").into_iter().flat_map(|base| {
        config.strings_in("url", &base, "insteadOf").into_iter().map(move |start| (start, base.clone()))
    });
    let rule = rules.filter(|(start, _)| url.starts_with(start)).max_by_key(|(start, _)| start.len());
    rule.map_or(url.clone(), |(start, base)| [base.as_bytes(), &url[start.len()..]].concat().into())
}

/// The refs at a URL, as far as they can be known without the network.
struct Published {
    /// As the user named it.
    place: String,
    /// Each with its object, and with what that comes to if it is a tag.
    refs: Option<Vec<(BString, ObjectId, ObjectId)>>,
    /// They are only those that the last fetch or push saw.
    is_hearsay: bool,
}

impl Published {
    fn find(repo: &Repository, place: &[u8], url: &[u8], open: &OpenOptions) -> Result<Self> {
        let path = url.strip_prefix(b"file://").unwrap_or(url);
        let is_local = !path.split_str("/").next().unwrap_or_default().contains(&b':');
        let refs = if is_local {
            let path = repo.work_tree().unwrap_or(repo.git_dir()).join(expand_home(path));
            let other =
                Repository::open(&path, open).or_else(|_| Repository::open(&path.with_added_extension("git"), open));
            let list = |other: Repository| {
                let head = other.refs().resolve(b"HEAD")?.map(|id| ("HEAD".into(), id));
                let peeled = |(name, id)| Ok((name, id, other.store().peel(id, None)?.0));
                head.into_iter().chain(other.refs().all_resolved()?).map(peeled).collect()
            };
            Some(other.map_or(Ok(Vec::new()), list).map_err(|error: Error| error.at(printable(url)))?)
        } else {
            tracked_branches(repo, place, url)?
        };
        Ok(Self { place: printable(place), refs, is_hearsay: !is_local })
    }

    /// The name to pull by, and whether all is well.
    fn check(&self, remote: &[u8], tip: ObjectId, head: ObjectId, console: &mut Console<'_>) -> (Vec<u8>, bool) {
        let short = remote.strip_prefix(b"refs/").unwrap_or(remote);
        let short = short.strip_prefix(b"heads/").unwrap_or(short);
        let wanted = if remote.is_empty() { b"HEAD" } else { remote };
        let is_named = |name: &BString| name.strip_suffix(wanted).is_some_and(|it| it.is_empty() || it.ends_with(b"/"));
        let found =
            self.refs.iter().flatten().find(|(name, id, _)| is_named(name) || id.to_string().as_bytes() == wanted);
        let (url, shown) = (&self.place, printable(wanted));
        let fault = match found {
            Some((_, id, _)) if *id == tip => None,
            Some((.., peeled)) if *peeled == head => {
                Some(format!("{shown} found at {url} but points to a different object"))
            }
            None if self.is_hearsay => {
                console.say(format_args!("warn: {url} was not contacted; make sure that '{shown}' there is {tip}"));
                None
            }
            _ => Some(format!("No match for commit {head} found at {url}")),
        };
        fault
            .iter()
            .for_each(|it| console.say(format_args!("warn: {it}\nwarn: Are you sure you pushed '{shown}' there?")));
        let is_tag = found.map_or(tip != head && !short.starts_with(b"tags/"), |(name, ..)| {
            name.strip_prefix(b"refs/tags/") == Some(short)
        });
        ([&b"tags/"[..5 * usize::from(is_tag)], short].concat(), fault.is_none())
    }
}

/// The branches of the remote that has this name or URL, from their tracking refs.
fn tracked_branches(repo: &Repository, place: &[u8], url: &[u8]) -> Result<Option<Vec<(BString, ObjectId, ObjectId)>>> {
    let config = repo.config();
    let Some(remote) = config.names_in("remote").into_iter().find(|name| name == place || url_of(config, name) == url)
    else {
        return Ok(None);
    };
    let specs = config.strings_in("remote", &remote, "fetch");
    let reversed = specs.iter().filter_map(|spec| spec.trim_start_with(|letter| letter == '+').split_once_str(":"));
    let reversed: Vec<Refspec> =
        reversed.map(|(from, to)| Refspec::parse(&[to, b":", from].concat())).collect::<Result<_>>()?;
    let refs = repo.refs().all_resolved()?.into_iter();
    Ok(Some(refs.filter_map(|(name, id)| Some((Refspec::map(&reversed, &name)?, id, id))).collect()))
}

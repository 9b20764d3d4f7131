//! `bundle create`.

use std::io::{self, IsTerminal, Write};

use bstr::BString;
use foldhash::{HashMap, HashSet};
use git_ferry_core::bundle::Header;
use git_ferry_core::drop_in::{DropIn, Flag, Given, Parsed, Syntax};
use git_ferry_core::object::{Ident, Kind, Objects, Tag};
use git_ferry_core::program::Console;
use git_ferry_core::progress::{Percentages, Progress};
use git_ferry_core::revision::{History, Selection, Tip, Walk};
use git_ferry_core::transfer::{Filter, WholePack};
use git_ferry_core::{AtPath, Error, ObjectId, OpenOptions, Repository, Result, files, path_from_bytes, printable};

use super::draft::Draft;

pub const COMMAND: DropIn = DropIn {
    name: "create",
    about: "Write refs and their objects to a file, as `git bundle create` does",
    operands: "FILE REVISIONS...",
    syntax: Syntax { flags: &[FLAGS], passes_on: true },
    run,
};

const FLAGS: &[Flag] = &[
    Flag("--version=N", "2 or 3 [default: 2, unless the hash or a filter needs 3]"),
    Flag("--[no-]filter=SPEC", "Leave objects out: blob:none, blob:limit=N, tree:N, object:type=T or sparse:oid=BLOB"),
    Flag("-q, --[no-]quiet", "Show no progress"),
    Flag("--[no-]progress", "Show progress even if standard error is no terminal"),
    Flag("--all-progress", "The same"),
    Flag("--all-progress-implied", "Has no effect"),
    Flag("--objects", "Has no effect: a bundle always has the files"),
];

fn run(open: &OpenOptions, Parsed { flags, operands, .. }: Parsed, console: &mut Console<'_>) -> Result<u8> {
    let (file, revisions) = operands.split_first().ok_or_else(|| Error::usage("need a <file> argument"))?;
    let repo = Repository::discover(open).map_err(|error| error.at("Need a repository to create a bundle"))?;
    let history = History::stored(&repo)?;
    let selection = Selection::parse(&history, revisions)?.in_log_order();
    if selection.paths.is_some() {
        return Err(Error::usage("a bundle holds whole commits, so it cannot be limited to paths"));
    }
    let (filter, mut walked) = (filter_of(&flags)?, selection.clone());
    let whole_pack = filter.is_none().then(|| WholePack::take_from(&mut walked, repo.store())).flatten();
    let steps = Walk::new(&history, &walked, |_| true)?.steps(|_| false)?;
    let commits: HashSet<ObjectId> = steps.iter().map(|step| step.id).collect();
    let refs = refs_of(&history, &selection, &|id| whole_pack.is_some() || commits.contains(&id), console)?;
    if refs.is_empty() {
        return Err(
            Error::refused("Refusing to create empty bundle.").with_hint("name a branch or a tag, or give --all")
        );
    }
    let (meter, is_shown) = (Percentages::default(), shows_progress(&flags));
    let progress: &dyn Progress = if is_shown { &meter } else { &() };
    let had = selection.tips.iter().filter(|tip| tip.is_excluded).map(|tip| tip.id).collect();
    let mut draft = Draft::new(&history, refs, &steps, &had, filter, progress)?;
    match whole_pack {
        Some(pack) => draft.complete_with(pack),
        None => draft.require_unreached()?,
    }
    list_children_first(&history, &mut draft.header)?;
    if let Some(flag) = flags.iter().rfind(|flag| flag.name == "version") {
        draft.header.is_version_3 = match flag.number::<i32>()? {
            3 => true,
            2 if draft.header.is_version_3 => {
                return Err(Error::refused("cannot write bundle version 2 with this hash or with a filter"));
            }
            2 => false,
            other => return Err(Error::refused(format!("unsupported bundle version {other}"))),
        };
    }
    if file == "-" {
        return draft.write(console.out, progress).map(|()| 0);
    }
    // A medium that is not mounted must not go unnoticed.
    let folder = files::folder_of(path_from_bytes(file));
    folder.metadata().at_path(folder)?;
    let write = |out: &mut dyn Write| draft.write(out, progress).map_err(io::Error::other);
    files::replace(path_from_bytes(file), write).map(|()| 0)
}

/// Git lists a prerequisite after any other that is its child.
fn list_children_first(history: &History<'_>, header: &mut Header) -> Result<()> {
    let ids: Vec<ObjectId> = header.prerequisite_ids();
    let mut unlisted_children: HashMap<ObjectId, usize> = ids.iter().map(|&id| (id, 0)).collect();
    for &id in &ids {
        for parent in history.parents_of(id)? {
            unlisted_children.entry(parent).and_modify(|count| *count += 1);
        }
    }
    let mut ready: Vec<ObjectId> = ids.into_iter().rev().filter(|id| unlisted_children[id] == 0).collect();
    let mut places: HashMap<ObjectId, usize> = HashMap::default();
    while let Some(id) = ready.pop() {
        places.insert(id, places.len());
        for parent in history.parents_of(id)? {
            let Some(count) = unlisted_children.get_mut(&parent) else { continue };
            *count -= 1;
            if *count == 0 {
                ready.push(parent);
            }
        }
    }
    header.prerequisites.sort_by_key(|(id, _)| places.get(id).copied());
    Ok(())
}

fn shows_progress(flags: &[Given]) -> bool {
    let last = flags.iter().rfind(|flag| ["quiet", "progress", "all-progress"].contains(&flag.name));
    last.map_or_else(|| io::stderr().is_terminal(), |flag| flag.is_on != (flag.name == "quiet"))
}

fn filter_of(flags: &[Given]) -> Result<Option<Filter>> {
    let given: Vec<&Given> = flags.iter().filter(|flag| flag.name == "filter").collect();
    let in_force = given.rsplit(|flag| !flag.is_on).next().unwrap_or_default();
    let filters: Vec<Filter> = in_force.iter().map(|flag| Filter::parse(flag.text())).collect::<Result<_>>()?;
    Ok(filters.into_iter().reduce(Filter::and))
}

/// The tips that are refs, unless the options leave them out.
fn refs_of(
    history: &History<'_>,
    selection: &Selection,
    is_bundled: &dyn Fn(ObjectId) -> bool,
    console: &mut Console<'_>,
) -> Result<Vec<(BString, ObjectId)>> {
    let (mut refs, mut names) = (Vec::new(), HashSet::default());
    let snapshot = history.repo().refs().snapshot()?;
    for Tip { name, id, .. } in selection.tips.iter().filter(|tip| !tip.is_excluded) {
        let (full, its_id) = match &snapshot.expand(name)[..] {
            [exact, ..] if exact.0 == *name => exact.clone(),
            [(full, id)] => (snapshot.follow(full.clone())?, *id),
            // `@` and `@{upstream}` are no names, but stand for some.
            [] if name.contains(&b'@')
                && let Some(full) = history.ref_named(name)? =>
            {
                (if name == "@" { "HEAD".into() } else { full }, *id)
            }
            [] => continue,
            _ => {
                return Err(Error::usage(format!("the name '{}' is ambiguous", printable(name)))
                    .with_hint("write it in full, starting with refs/"));
            }
        };
        // `main^@` has the name of a ref, but not its id.
        if its_id != *id {
            continue;
        }
        let is_listed = match history.store().kind(*id)? {
            Kind::Commit => is_bundled(*id),
            Kind::Tag => {
                let data = history.store().read(*id, Kind::Tag)?;
                Tag::parse(&data, id.hash_kind())?
                    .tagger()
                    .is_none_or(|it| selection.admits(Ident::parse(it).seconds()))
            }
            _ => true,
        };
        if !is_listed {
            console.warn(format_args!("ref '{}' is excluded by the rev-list options", printable(name)));
        }
        refs.extend((is_listed && names.insert(full.clone())).then_some((full, *id)));
    }
    Ok(refs)
}

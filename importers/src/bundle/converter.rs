//! A bundle as the source of `convert`: a clone with every ref.

use std::fs::File;
use std::io::{self, BufReader, Read};

use bstr::BString;
use git_ferry_core::bundle::Header;
use git_ferry_core::convert::{Auditor, Class, HistoryWriter, Importer, InjectedBug, SKIP_DAMAGED, Source, Topic};
use git_ferry_core::refs::Target;
use git_ferry_core::revision::{History, Selection, Walk};
use git_ferry_core::transfer::{Quarantine, Salvaged};
use git_ferry_core::{AtPath, Error, ErrorKind, HashKind, Mapped, Result, printable};

const BLEMISH: Topic = Topic::new("odd-object", Class::Warning, "objects that `git fsck` objects to, kept as they are");
const STRAY_NAME: Topic =
    Topic::new("bundle-stray-name", Class::Renaming, "names outside refs/, which are kept under refs/bundle/");

pub(crate) struct Bundle;

impl Importer for Bundle {
    fn name(&self) -> &'static str {
        "bundle"
    }

    fn recognises(&self, source: &Source) -> bool {
        Header::starts(source.preview())
    }

    fn keeps_ids(&self) -> bool {
        true
    }

    fn hash(&self, source: &Source) -> Result<HashKind> {
        let capabilities = source.preview().split(|&byte| byte == b'\n').skip(1).take_while(|it| it.starts_with(b"@"));
        let names = capabilities.filter_map(|line| HashKind::from_name(line.strip_prefix(b"@object-format=")?));
        Ok(names.last().unwrap_or_default())
    }

    fn import(&self, source: Source, history: &mut HistoryWriter<'_>) -> Result<()> {
        let mut input = BufReader::new(source.into_reader()?);
        let mut header = Header::read(&mut input)?;
        if !header.prerequisites.is_empty() || header.filter.is_some() {
            return Err(Error::refused("this bundle holds only a part of a history")
                .with_hint("`git-ferry bundle unbundle` adds it to a repository that has the rest"));
        }
        if history.plan().flag(SKIP_DAMAGED) {
            admit_what_is_whole(&mut header, &mut input, history)?;
        } else if let Some(damage) = admit(&header, &mut input, history)? {
            history.skip_damaged(damage)?;
        }
        plant_injected_bug(&mut header);
        history.note_refs_are_chosen();

        let repo = history.repo();
        let selection = Selection::between([], header.refs.iter().map(|(_, id)| *id));
        for step in Walk::new(&History::stored(repo)?, &selection, |_| true)?.steps(|_| false)? {
            history.map(step.id.to_string().as_bytes(), step.id);
        }
        head_of(&header).into_iter().for_each(|head| history.set_ref("HEAD".into(), head));
        for (mut name, id) in header.refs.into_iter().filter(|(name, _)| name != "HEAD") {
            if !name.starts_with(b"refs/") {
                history.report().note(STRAY_NAME, printable(&name));
                name = [b"refs/bundle/", &name[..]].concat().into();
            }
            history.set_ref(name, Target::Object(id));
        }
        Ok(())
    }

    fn audit(&self, source: Source, auditor: &mut Auditor<'_>) -> Result<()> {
        super::audit::audit(&mut BufReader::new(source.into_reader()?), auditor)
    }
}

/// Checks `pack` and moves it into the repository, or else gives its damage.
fn admit(header: &Header, pack: &mut dyn Read, history: &mut HistoryWriter<'_>) -> Result<Option<Error>> {
    let mut quarantine = Quarantine::new(history.repo())?;
    let examined = match quarantine.admit(header, pack, history.progress()) {
        Ok(examined) => examined,
        // An object that fsck refuses has arrived as it was sent.
        Err(error) if error.hint().is_some_and(|hint| hint.contains("fsck")) => return Err(error),
        Err(error) if matches!(error.kind(), ErrorKind::Invalid | ErrorKind::Missing) => return Ok(Some(error)),
        Err(error) => return Err(error),
    };
    for warning in examined.warnings {
        history.report().note(BLEMISH, warning);
    }
    quarantine.release().map(|()| None)
}

/// Takes the refs whose history is not whole out of `header`.
fn admit_what_is_whole(header: &mut Header, input: &mut dyn Read, history: &mut HistoryWriter<'_>) -> Result<()> {
    let mut copy = tempfile::tempfile_in(history.scratch_folder()).at_path(history.scratch_folder())?;
    match io::copy(input, &mut copy).map_err(Error::from) {
        // The compressed file is cut short.
        Err(error) if error.kind() == ErrorKind::Invalid => history.skip_damaged(error)?,
        outcome => drop(outcome?),
    }
    let pack = Mapped::of(&copy)?;
    let Some(damage) = admit(header, &mut &pack[..], history)? else { return Ok(()) };

    let tips: Vec<_> = header.refs.iter().map(|(_, id)| *id).collect();
    let salvaged = Salvaged::of(&pack, &tips, history.repo())?;
    let Some(sound_pack) = salvaged.pack() else { return Err(damage.at("no ref has a whole history")) };
    history.skip_damaged(damage)?;
    for (name, id) in header.refs.extract_if(.., |(_, id)| !salvaged.is_whole(*id)) {
        let loss = Error::missing(format!("{}, at {id}: its history is not whole", printable(&name)));
        if name != "HEAD" && history.repo().refs().read(&name)?.is_some() {
            return Err(loss.with_hint("going on would delete it here; copy the bundle again"));
        }
        history.skip_damaged(loss)?;
    }
    admit(header, &mut File::open(sound_pack).at_path(sound_pack)?, history)?.map_or(Ok(()), Err)
}

/// Objects are stored as they come, under their ids. So only the refs can be wrong.
fn plant_injected_bug(header: &mut Header) {
    if InjectedBug::LostBranch.is_active() {
        header.refs.remove(0);
    }
    if InjectedBug::SwappedParent.is_active() {
        header.refs[0].1 = header.refs[1].1;
    }
}

/// A bundle gives only the commit of `HEAD`, if even that. Ours list its branch right after it.
fn head_of(header: &Header) -> Option<Target> {
    let head = header.refs.iter().find(|(name, _)| name == "HEAD").map(|(_, id)| *id);
    let rank = |&(position, name): &(usize, &BString)| {
        let usual = ["refs/heads/main", "refs/heads/master", "refs/heads/trunk"].iter().position(|it| name == it);
        (position != 1 || header.refs[0].0 != "HEAD", usual.unwrap_or(usize::MAX))
    };
    let fitting = header.refs.iter().enumerate().filter_map(|(position, (name, id))| {
        (name.starts_with(b"refs/heads/") && head.is_none_or(|head| head == *id)).then_some((position, name))
    });
    fitting.min_by_key(rank).map(|(_, name)| Target::Symbolic(name.clone())).or(head.map(Target::Object))
}

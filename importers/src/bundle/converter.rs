//! A bundle as the source of `convert`: a clone with every ref.

use std::io::BufReader;

use bstr::BString;
use git_ferry_core::bundle::Header;
use git_ferry_core::convert::{Class, HistoryWriter, Importer, Source, Topic};
use git_ferry_core::refs::Target;
use git_ferry_core::revision::{History, Selection, Walk};
use git_ferry_core::transfer::Quarantine;
use git_ferry_core::{Error, HashKind, Result, printable};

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
        let (repo, mut input) = (history.repo(), BufReader::new(source.into_reader()?));
        let header = Header::read(&mut input)?;
        if !header.prerequisites.is_empty() || header.filter.is_some() {
            return Err(Error::refused("this bundle holds only a part of a history")
                .with_hint("`git-ferry bundle unbundle` adds it to a repository that has the rest"));
        }
        let mut quarantine = Quarantine::new(repo)?;
        for warning in quarantine.admit(&header, &mut input, history.progress())?.warnings {
            history.report().note(BLEMISH, warning);
        }
        quarantine.release()?;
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

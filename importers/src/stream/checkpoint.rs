//! Making an import visible: objects first, then refs, then marks.

use std::collections::BTreeMap;
use std::fs::OpenOptions;
use std::io::Write;

use bstr::BString;
use git_ferry_core::object::{Kind, Objects};
use git_ferry_core::refs::{Expected, Target, Update};
use git_ferry_core::{AtPath, Error, Result, printable};

use super::session::Session;
use super::{Purpose, Warning};

const LOG_MESSAGE: &str = "fast-import";

impl Session<'_, '_> {
    pub fn checkpoint(&mut self) -> Result<()> {
        if self.purpose == Purpose::Convert {
            return Ok(());
        }
        self.editor.writer().flush()?;
        self.list_pack_edges()?;
        let updates = self.updates();
        self.commit_what_can_be(&updates);
        self.marks.export()
    }

    /// Git updates each ref that it can, whatever becomes of the others.
    fn commit_what_can_be(&mut self, updates: &[Update]) {
        match self.repo.refs().commit(updates, LOG_MESSAGE) {
            Ok(()) => {}
            Err(error) if updates.len() < 2 => self.refuse_update(error),
            Err(_) => updates.chunks(updates.len().div_ceil(2)).for_each(|half| self.commit_what_can_be(half)),
        }
    }

    /// What the stream has done to refs since this was last asked. `None` is a deletion.
    pub fn take_changed_refs(&mut self) -> BTreeMap<BString, Option<Target>> {
        let mut refs = BTreeMap::new();
        for (name, branch) in self.branches.iter_mut().filter(|(name, _)| !self.tags.contains_key(*name)) {
            if std::mem::take(&mut branch.is_changed) && (branch.tip.is_some() || branch.is_deleted) {
                refs.insert(name.clone(), branch.tip.map(|(commit, _)| Target::Object(commit)));
            }
        }
        refs.extend(self.tags.iter_mut().filter_map(|(name, (id, is_new))| {
            std::mem::take(is_new).then(|| (name.clone(), Some(Target::Object(*id))))
        }));
        refs.extend(self.take_commented_refs().into_iter().map(|(name, target)| (name, Some(target))));
        refs
    }

    /// Keeps what a failed import has made, so that its marks can be used to go on. No ref moves.
    pub fn salvage(&mut self) -> Result<()> {
        if self.marks.is_exported() { self.editor.writer().flush().and_then(|()| self.marks.export()) } else { Ok(()) }
    }

    fn refuse_update(&mut self, error: Error) {
        self.has_refused_update = true;
        (self.channels.warn)(Warning::RefNotUpdated(
            error.hint().map_or(error.to_string(), |hint| format!("{error}; {hint}")),
        ));
    }

    fn updates(&mut self) -> Vec<Update> {
        let mut updates = BTreeMap::<BString, Update>::new();
        // Backwards, so that a branch comes before a HEAD that stands for it.
        for (name, mut new) in self.take_changed_refs().into_iter().rev() {
            if let Some(Target::Object(id)) = new
                && name == format!("refs/replace/{id}")
            {
                // Git could read that object no more.
                let warning = format!("dropping {name} since it would point to itself (i.e. to {id})");
                (self.channels.warn)(Warning::RefDropped(warning));
                new = None;
            }
            let checked = self.checked_update(&name, new).and_then(|update| match updates.get(&update.name) {
                Some(rival) if self.contains(&rival.new, &update.new)? => Ok(None),
                Some(rival) if !self.contains(&update.new, &rival.new)? => Err(Error::refused(format!(
                    "Not updating {}, since the stream puts {} elsewhere",
                    printable(&name),
                    printable(&rival.name)
                ))),
                _ => Ok(Some(update)),
            });
            match checked {
                Ok(update) => updates.extend(update.map(|update| (update.name.clone(), update))),
                Err(error) => self.refuse_update(error),
            }
        }
        updates.into_values().collect()
    }

    /// Whether moving a ref from `old` to `new` loses no commit.
    fn contains(&self, new: &Option<Target>, old: &Option<Target>) -> Result<bool> {
        let commit = |target: &Option<Target>| {
            target.as_ref()?.object().and_then(|id| self.repo.store().peel(id, Some(Kind::Commit)).ok())
        };
        commit(old).zip(commit(new)).map_or(Ok(new == old), |((old, _), (new, _))| self.history.is_ancestor(old, new))
    }

    fn checked_update(&self, name: &BString, new: Option<Target>) -> Result<Update> {
        let refs = self.repo.refs();
        if self.tags.contains_key(name) {
            return Ok(Update { name: name.clone(), new, expected: Expected::Anything });
        }
        let name = if matches!(new, Some(Target::Symbolic(_))) { name.clone() } else { refs.follow(name)?.0 };
        let old = refs.read(&name)?;
        if let Some((from, to)) = old.as_ref().zip(new.as_ref()).filter(|_| !self.options.force)
            && !self.contains(&new, &old)?
        {
            return Err(Error::refused(format!(
                "Not updating {} (new tip {to} does not contain {from})",
                printable(&name)
            )));
        }
        let expected = if matches!(old, Some(Target::Symbolic(_))) {
            Expected::Anything
        } else {
            Expected::Value(old.and_then(|old| old.object()))
        };
        Ok(Update { name, new, expected })
    }

    fn list_pack_edges(&mut self) -> Result<()> {
        let Some(path) = &self.options.pack_edges else { return Ok(()) };
        let (here, packs) = (std::env::current_dir()?, self.editor.objects().packs());
        let mut text = Vec::new();
        for (number, pack) in packs.iter().enumerate().skip(std::mem::replace(&mut self.listed_packs, packs.len())) {
            write!(text, "{}:", pack.strip_prefix(&here).unwrap_or(pack).display())?;
            let commits = self
                .branches
                .values()
                .filter(|branch| branch.pack == Some(number))
                .filter_map(|branch| Some(branch.tip?.0));
            let tags = self.tags.values().filter(|(_, is_new)| *is_new && number + 1 == packs.len()).map(|(id, _)| *id);
            commits.chain(tags).try_for_each(|id| write!(text, " {id}"))?;
            text.push(b'\n');
        }
        OpenOptions::new().append(true).create(true).open(path).and_then(|mut file| file.write_all(&text)).at_path(path)
    }
}

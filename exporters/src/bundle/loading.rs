//! Writing the bundles and the LFS objects of a shipment.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{BufWriter, Read, Write};
use std::path::Path;

use bstr::BString;
use foldhash::HashSet;
use git_ferry_core::checksum::Hashing;
use git_ferry_core::object::{Kind, Objects};
use git_ferry_core::progress::{Progress, Unit};
use git_ferry_core::refs::Target;
use git_ferry_core::revision::{History, Step};
use git_ferry_core::shipment::{Label, Part, Received, Receiving, RefMap, Section, Sending, Sent, TOP};
use git_ferry_core::store::Store;
use git_ferry_core::{AtPath, Error, HashKind, ObjectId, Repository, Result, lfs, printable, printable_path};

use super::draft::{Draft, commits_between};
use super::private_refs::{ChosenRefs, choose_refs};
use super::send::{Order, PrivateRef, Shipped};
use super::volumes::file_header;

/// For a commit that the superproject names, and no ref of the submodule reaches.
const PINNED: &str = "refs/ferry/pinned/";

pub struct Loading<'a> {
    pub order: &'a Order,
    pub label: &'a Label,
    pub folder: &'a Path,
    pub sending: &'a mut Sending,
    pub receiving: Option<&'a mut Receiving>,
    pub shipped: Shipped,
    pub progress: &'a dyn Progress,
}

/// The refs that are as the peer last set them. One that is not has become ours, until the peer changes it again.
///
/// A private ref counts too. The peer would otherwise take its absence as a deletion of its own ref.
fn echoes(received: &mut Received, refs: &ChosenRefs, has_work_tree: bool) -> BTreeSet<BString> {
    let Received { inherited, refs: theirs, .. } = received;
    inherited.retain(|name, value| {
        let own = refs.sent.get(name).or_else(|| refs.private.get(name));
        // Beside a work tree, what is checked out is no statement about the peer's branches.
        let is_checkout =
            || name == "HEAD" || name.starts_with(b"refs/heads/") && (own.is_none() || own == theirs.get(name));
        own == Some(value) || has_work_tree && is_checkout()
    });
    inherited.keys().cloned().collect()
}

pub fn changes_between(old: &RefMap, new: &RefMap) -> u64 {
    let deleted = old.keys().filter(|name| !new.contains_key(*name)).count();
    (deleted + new.iter().filter(|(name, target)| old.get(*name) != Some(target)).count()) as u64
}

/// Those of `ids` that are in `store`. An old tip may have been pruned.
pub fn present<'i>(store: &Store, ids: impl IntoIterator<Item = &'i ObjectId>) -> Result<HashSet<ObjectId>> {
    ids.into_iter().filter_map(|&id| store.header(id).map(|found| found.map(|_| id)).transpose()).collect()
}

impl Loading<'_> {
    pub fn all(&mut self, repo: &Repository, submodules: &BTreeMap<String, Repository>) -> Result<Vec<Section>> {
        let mut sections = vec![self.section(TOP, repo, self.label.to_string())?];
        for (number, (path, repo)) in (1..).zip(submodules) {
            let section = self.section(path, repo, format!("{}.sub{number}", self.label));
            sections.push(section.map_err(|error| error.at(printable(path)))?);
        }
        self.shipped.submodules = sections[1..].iter().filter(|section| section.bundle.is_some()).count() as u64;
        if let Some(commit) = self.sending.owed_commits.first() {
            self.shipped.warnings.push(format!(
                "commits of submodules that are not here to be sent: {}, such as {commit}; {}",
                self.sending.owed_commits.len(),
                how_to_get_submodules(repo)
            ));
        }
        Ok(sections)
    }

    fn section(&mut self, path: &str, repo: &Repository, stem: String) -> Result<Section> {
        let (history, mut sent) = (History::stored(repo)?, self.sending.repositories.remove(path).unwrap_or_default());
        let source = self.receiving.as_ref().map(|_| &self.order.peer[..]);
        let mut chosen = choose_refs(repo, source, &self.order.included_refs)?;
        self.note_private(path, &chosen.private, &sent.refs);
        if path != TOP {
            self.pin(&history, &mut sent, &mut chosen.sent)?;
        }
        let mut received = self.receiving.as_mut().and_then(|it| it.repositories.get_mut(path));
        let echoes = received.as_mut().map(|it| echoes(it, &chosen, repo.work_tree().is_some())).unwrap_or_default();
        let refs = chosen.sent;
        let theirs = received.iter().flat_map(|it| &it.tips);
        let had = present(repo.store(), sent.tips.keys().chain(theirs))?;
        let (draft, commits) = Draft::beyond(&history, super::listed(&refs), &had, self.progress)?;
        let (changes, objects) = (changes_between(&sent.refs, &refs), draft.contents.objects());
        self.sending.owed_commits.extend(&draft.contents.submodule_commits);

        let is_wanted = !draft.header.refs.is_empty() && (path == TOP || changes + objects > 0);
        let write = || self.part(format!("{stem}.bundle"), |out| draft.write(out, self.progress));
        let bundle = is_wanted.then(write).transpose()?;
        if !sent.asked_lfs.is_empty() {
            let pointed_to = lfs::reached_by(&history, &Vec::from_iter(refs.values().filter_map(Target::object)))?;
            let is_asked = |id: &ObjectId| sent.asked_lfs.iter().any(|start| id.to_string().starts_with(start));
            sent.late_lfs.extend(pointed_to.into_iter().filter(is_asked).map(|id| (id, None)));
        }
        let lfs = self.lfs_part(repo, &draft.contents.blobs(), &mut sent, &stem)?;
        let total = &mut self.shipped;
        total.is_whole &= had.is_empty();
        total.refs += refs.keys().filter(|name| *name != "HEAD").count() as u64;
        (total.changed_refs, total.commits, total.objects) =
            (total.changed_refs + changes, total.commits + commits, total.objects + objects);

        let deleted = sent.refs.keys().filter(|name| !refs.contains_key(*name)).cloned().collect();
        let since = |id: ObjectId| (id, sent.tips.get(&id).copied().unwrap_or(self.label.sequence));
        let tips = refs.values().filter_map(Target::object).map(since).collect();
        self.sending.repositories.insert(path.into(), Sent { refs: refs.clone(), tips, ..sent });
        Ok(Section { path: path.into(), hash: repo.hash(), bundle, lfs, refs, deleted, echoes })
    }

    fn note_private(&mut self, path: &str, private: &RefMap, last_sent: &RefMap) {
        let listed = private.keys().map(|name| PrivateRef { repository: path.into(), name: printable(name) });
        self.shipped.private_refs.extend(listed);

        let withdrawn: Vec<&BString> = private.keys().filter(|name| last_sent.contains_key(*name)).collect();
        let Some(first) = withdrawn.first() else { return };
        let others = if withdrawn.len() > 1 { format!(" and {} more", withdrawn.len() - 1) } else { String::new() };
        let place = if path == TOP { String::new() } else { format!(" in {}", printable(path)) };
        self.shipped.warnings.push(format!(
            "{}{others}{place} went with an earlier shipment, and will now stay at home; \
             the peer keeps its copy until it receives with --prune, and the objects until `git gc` drops them",
            printable(first)
        ));
    }

    /// Gives refs to the commits that trees name and that would otherwise stay behind.
    fn pin(&mut self, history: &History<'_>, sent: &mut Sent, refs: &mut RefMap) -> Result<()> {
        let mut named = present(history.store(), self.sending.owed_commits.iter().chain(&sent.named))?;
        named.retain(|&id| history.store().kind(id).is_ok_and(|kind| kind == Kind::Commit));
        self.sending.owed_commits.retain(|id| !named.contains(id));
        let named = BTreeSet::from_iter(named);
        if named != sent.named {
            sent.named = Step::heads_among(&commits_between(history, [], named)?).into_iter().collect();
        }
        let lasting = refs.iter().filter(|(name, _)| *name != "HEAD").filter_map(|(_, target)| target.object());
        for id in Step::heads_among(&commits_between(history, lasting, sent.named.iter().copied())?) {
            refs.insert(format!("{PINNED}{id}").into(), Target::Object(id));
        }
        Ok(())
    }

    fn part(&self, name: String, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<Part> {
        let path = self.folder.join(&name);
        let mut out = Hashing::new(BufWriter::new(File::create(&path).at_path(&path)?), HashKind::Sha256);
        write(&mut out)?;
        out.flush().at_path(&path)?;
        Ok(Part { name, size: out.len, sha256: out.finish().0 })
    }

    /// The objects that the new `blobs` point to, and those that are owed.
    fn lfs_part(&mut self, repo: &Repository, blobs: &[ObjectId], sent: &mut Sent, stem: &str) -> Result<Option<Part>> {
        let mut wanted = lfs::pointed_to_by(repo.store(), blobs)?;
        wanted.extend(sent.late_lfs.iter().filter(|(_, carrier)| carrier.is_none()).map(|(id, _)| *id));
        let (here, absent): (Vec<ObjectId>, Vec<ObjectId>) =
            wanted.iter().partition(|&&id| lfs::path_in(repo, id).is_file());
        sent.late_lfs.extend(absent.iter().map(|&id| (id, None)));
        for id in &here {
            sent.late_lfs.entry(*id).and_modify(|carrier| *carrier = Some(self.label.sequence));
        }
        self.shipped.lfs_objects += here.len() as u64;
        self.shipped.warnings.extend(absent.first().map(|id| {
            let advice = format!("after `git -C {} lfs fetch --all` the next shipment has them", folder_for_git(repo));
            format!("LFS objects that are not here to be sent: {}, such as {id}; {advice}", absent.len())
        }));
        let write = || self.part(format!("{stem}.lfs.tar"), |out| write_lfs(repo, &here, out, self.progress));
        (!here.is_empty()).then(write).transpose()
    }
}

/// `git submodule` needs a work tree. Without one, a mirror in the place where Git would keep the submodule does as well.
fn how_to_get_submodules(repo: &Repository) -> String {
    if repo.work_tree().is_some() {
        return "after `git submodule update --init --recursive` the next shipment has those that it finds".into();
    }
    format!(
        "for each submodule in `git -C {0} show HEAD:.gitmodules`, run `git -C {0} clone --mirror URL modules/NAME`, \
         or `git fetch` in that mirror; the next shipment then has those that it finds",
        folder_for_git(repo)
    )
}

/// What to give `git -C`, as one word for the shell. It may be a submodule, or not the user's current folder.
fn folder_for_git(repo: &Repository) -> String {
    shell_words::quote(&printable_path(repo.work_tree().unwrap_or(repo.git_dir()))).into_owned()
}

fn write_lfs(repo: &Repository, ids: &[ObjectId], out: &mut dyn Write, progress: &dyn Progress) -> Result<()> {
    progress.begin("Copying LFS objects", Some(ids.len() as u64), Unit::Items);
    for &id in ids {
        let path = lfs::path_in(repo, id);
        let file = File::open(&path).at_path(&path)?;
        let size = file.metadata().at_path(&path)?.len();
        out.write_all(file_header(&Path::new("lfs").join(lfs::relative_path(id)), size)?.as_bytes())?;
        let mut content = Hashing::new(&mut *out, HashKind::Sha256);
        if std::io::copy(&mut file.take(size), &mut content)? != size || content.finish().0 != id {
            let hint = format!("delete it, and run `git -C {} lfs fetch --all`", folder_for_git(repo));
            return Err(Error::invalid("this LFS object is damaged").with_hint(hint)).at_path(&path);
        }
        out.write_all(&[0; 512][..(size.next_multiple_of(512) - size) as usize])?;
        progress.advance(1);
    }
    Ok(out.write_all(&[0; 1024])?)
}

//! The audit of Darcs, with a reader and a patch applier of its own.
//!
//! It shares only the reading of a hashed file with the import, and checks that hash itself. The inventories give the
//! revisions, their order and their descriptions. Each patch is applied, and the files are compared with its commit.
//! After a patch that is beyond this applier, such as a conflictor, it goes on from the files of that commit. The last
//! commit is also compared with the hashes of the pristine tree.

mod files;
mod inventory;
mod patch;
mod pristine;

use std::path::Path;

use bstr::ByteSlice;
use foldhash::HashSet;
use git_ferry_core::convert::{Aspect, Auditor, Comparison, Description, RefKind, SKIP_DAMAGED, Stamp};
use git_ferry_core::object::{Kind, Objects};
use git_ferry_core::progress::Unit;
use git_ferry_core::{Error, Result};

use self::files::Files;
use self::inventory::{Heading, Repository};
use self::patch::Body;

struct Audit<'a, 'r> {
    auditor: &'a mut Auditor<'r>,
    files: Comparison<Files<'r>>,
    /// The hash of the patch that made the last commit of the main line.
    tip: Option<&'a str>,
    /// The patches that no other needs so far. A tag that needs all of these stands for every patch before it.
    heads: HashSet<String>,
    /// The patches for which the conversion has reported damage.
    damaged: HashSet<String>,
}

pub(super) fn audit(folder: &Path, auditor: &mut Auditor<'_>) -> Result<()> {
    let mut repository = Repository::read(folder)?;
    if let Some(damage) = repository.damage.take() {
        excuse(damage, Aspect::Revisions, "the oldest patches, whose inventory is damaged", auditor)?;
    }
    auditor.compare_revisions(repository.patches.iter().map(|listed| &listed.heading.hash));

    let saved = if auditor.plan().flag(SKIP_DAMAGED) { auditor.saved_source()? } else { None };
    let saved = saved.unwrap_or_default();
    let damaged = saved.to_str_lossy().split_whitespace().map(String::from).collect();
    let files = Comparison::new(Files::new(auditor.repo().store()), false);
    let mut audit = Audit { auditor, files, tip: None, heads: HashSet::default(), damaged };
    audit.auditor.progress().begin("Applying patches again", Some(repository.patches.len() as u64), Unit::Items);
    for listed in &repository.patches {
        let body = match repository.patch_body(listed) {
            Ok(text) => Body::parse(&text, repository.is_darcs_1),
            Err(damage) => {
                let what = format!("patch {:.10}, which is damaged and was skipped", listed.heading.hash);
                excuse(damage, Aspect::Trees, &what, audit.auditor)?;
                audit.damaged.insert(listed.heading.hash.clone());
                Body::default()
            }
        };
        audit.check_patch(&listed.heading, body)?;
        audit.auditor.progress().advance(1);
    }

    let auditor = audit.auditor;
    let Some(tip) = audit.tip else { return Ok(()) };
    let Some(main) = auditor.compare_ref(RefKind::Main, b"", tip.as_bytes()) else { return Ok(()) };
    if repository.patches.last().is_some_and(|last| saved.contains_str(format!("skipped {}", last.heading.hash))) {
        auditor.not_checked(Aspect::Trees, "the pristine tree, since the last patch was skipped");
        return Ok(());
    }
    pristine::compare(&repository, main.commit, auditor)
        .or_else(|damage| excuse(damage, Aspect::Trees, "the pristine tree, which is damaged", auditor))
}

/// With `--skip-damaged`, lists the damaged part as not checked. Otherwise returns the error.
fn excuse(damage: Error, aspect: Aspect, what: &str, auditor: &mut Auditor<'_>) -> Result<()> {
    if !auditor.plan().flag(SKIP_DAMAGED) {
        return Err(damage);
    }
    auditor.not_checked(aspect, what);
    Ok(())
}

impl<'a> Audit<'a, '_> {
    fn check_patch(&mut self, heading: &'a Heading, body: Body) -> Result<()> {
        for needed in &body.needs {
            self.heads.remove(needed);
        }
        let is_damaged = self.damaged.contains(&heading.hash);
        if heading.tag_name().is_some() && is_damaged && body.needs.is_empty() {
            self.heads.clear();
        }
        let covers_all = self.heads.is_empty();
        self.heads.insert(heading.hash.clone());
        if heading.has_old_date() {
            self.auditor
                .not_checked(Aspect::Dates, "dates in Darcs's old textual format, which the importer's parser reads");
        }

        let Some(name) = heading.tag_name() else { return self.check_commit(heading, body) };
        let is_at_tip = self.tip.is_some_and(|tip| self.is_same_commit(tip, &heading.hash));
        let has_changes = body.steps.as_ref().is_some_and(|steps| !steps.is_empty());
        if !covers_all {
            return self.check_partial_tag(name, heading, is_at_tip);
        } else if self.tip.is_none() || has_changes || (is_damaged && !is_at_tip) {
            self.check_commit(heading, body)?;
        } else if !is_at_tip {
            self.auditor.differ(format!("{}: this tag is not at the commit of the patch before it", heading.hash));
        }
        self.check_tag(name, heading)
    }

    fn is_same_commit(&self, one: &str, other: &str) -> bool {
        self.auditor.commit_of(one.as_bytes()) == self.auditor.commit_of(other.as_bytes())
    }

    /// For a patch that has a commit on the main line.
    fn check_commit(&mut self, heading: &'a Heading, body: Body) -> Result<()> {
        let source_id = heading.hash.as_bytes();
        self.auditor.compare_description(description(heading, &heading.message()))?;
        self.auditor.compare_parents(source_id, self.tip.as_slice())?;
        self.tip = Some(&heading.hash);

        let unchecked = match body.steps {
            _ if self.damaged.contains(&heading.hash) => {
                format!("patch {:.10}, which is damaged and was skipped", heading.hash)
            }
            None => "the commits of patches that record a conflict".to_owned(),
            Some(steps) if self.files.source.apply(&steps).is_none() => {
                format!("patch {:.10}, which the audit could not apply", heading.hash)
            }
            Some(_) => {
                let root = self.files.source.root();
                return self.auditor.compare(&mut self.files, source_id, root);
            }
        };
        self.auditor.not_checked(Aspect::Trees, &unchecked);
        self.auditor.not_checked(Aspect::Content, &unchecked);
        let store = self.auditor.repo().store();
        if let Some(Ok((tree, _))) = self.auditor.commit_of(source_id).map(|it| store.peel(it, Some(Kind::Tree))) {
            self.files.source.start_from(tree);
        }
        Ok(())
    }

    /// For a tag that leaves out earlier patches. It has a commit beside the main line, or else was not made.
    fn check_partial_tag(&mut self, name: &[u8], heading: &Heading, is_at_tip: bool) -> Result<()> {
        let what = "tags that leave out earlier patches, which only reordering the patches could check";
        if is_at_tip {
            self.auditor.not_checked(Aspect::Refs, what);
            return Ok(());
        }
        self.auditor.not_checked(Aspect::Trees, what);
        self.auditor.not_checked(Aspect::Parents, what);
        self.auditor.compare_description(description(heading, &heading.message()))?;
        self.check_tag(name, heading)
    }

    fn check_tag(&mut self, name: &[u8], heading: &Heading) -> Result<()> {
        // A tag whose name an earlier one has is named after its hash.
        let long_name = [name, format!("-{:.10}", heading.hash).as_bytes()].concat();
        let is_repeated = !self.auditor.refs_named(RefKind::Tag, &long_name).is_empty();
        let name = if is_repeated { &long_name } else { name };
        let Some(found) = self.auditor.compare_ref(RefKind::Tag, name, heading.hash.as_bytes()) else { return Ok(()) };

        let namesakes = self.auditor.refs_named(RefKind::Tag, name);
        if found.target == found.commit {
            self.auditor.differ(format!("{}: its tag is not annotated", heading.hash));
        } else if namesakes.iter().filter(|other| other.commit == found.commit).count() > 1 {
            self.auditor.not_checked(Aspect::Messages, "tags of one commit whose names are nearly the same");
        } else {
            self.auditor.compare_description_of(found.target, description(heading, &heading.message()))?;
        }
        Ok(())
    }
}

fn description<'a>(heading: &'a Heading, message: &'a [u8]) -> Description<'a> {
    Description::new(heading.hash.as_bytes(), Stamp { who: &heading.author, date: heading.date() }, message)
}

//! The state of an import, and the commands outside commits.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::atomic::AtomicBool;

use bstr::BString;
use foldhash::HashMap;
use git_ferry_core::date::Date;
use git_ferry_core::object::{Commit, Kind, NewTag, Objects};
use git_ferry_core::refs::{Target, check_name};
use git_ferry_core::revision::History;
use git_ferry_core::stream::{Zones, check_raw_date, split_ident};
use git_ferry_core::tree_edit::TreeEditor;
use git_ferry_core::writer::Hashed;
use git_ferry_core::{Error, ObjectId, Repository, Result, excerpt};

use super::command::{Command, Data, Lined, Revision, TagCommand};
use super::commit::OpenCommit;
use super::exact::Annotations;
use super::input::{CUT_HINT, Input};
use super::marks::{Marks, submodule_ids};
use super::options::{DateFormat, Options};
use super::paths::{CaseClashes, ForbiddenPaths};
use super::{Purpose, Warning, at_line};

/// Where the import's own output goes.
pub struct Channels<'a> {
    /// `progress` lines.
    pub out: &'a mut dyn Write,
    /// Answers to `ls`, `cat-blob` and `get-mark`, if they do not go to `out`.
    pub replies: Option<&'a mut dyn Write>,
    pub warn: &'a mut dyn FnMut(Warning),
    /// Setting it asks for a checkpoint after the current command.
    pub wants_checkpoint: &'a AtomicBool,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Branch {
    /// The commit and its tree.
    pub tip: Option<(ObjectId, ObjectId)>,
    pub is_deleted: bool,
    /// Changed since the refs were last written.
    pub is_changed: bool,
    /// How many notes it is thought to hold, which decides their fan-out.
    pub notes: u64,
    /// The number of the pack that its last commit went into.
    pub pack: Option<usize>,
}

pub(super) struct Session<'a, 'c> {
    pub repo: &'a Repository,
    pub history: History<'a>,
    pub options: Options,
    pub purpose: Purpose,
    pub forbidden_paths: ForbiddenPaths,
    /// Only under `core.ignoreCase`, and until the first clash.
    pub case_clashes: Option<CaseClashes>,
    pub channels: &'a mut Channels<'c>,
    pub editor: &'a mut TreeEditor,
    pub marks: Marks,
    pub submodules: HashMap<ObjectId, ObjectId>,
    pub branches: BTreeMap<BString, Branch>,
    /// Annotated tags, which outrank a branch of the same name, and whether each is still to be written.
    pub tags: BTreeMap<BString, (ObjectId, bool)>,
    /// What the comments of an exact stream say of refs.
    pub commented_refs: BTreeMap<BString, Lined<Target>>,
    /// When converting: each commit, with its `original-oid` if it has one.
    pub commits: Vec<(Option<BString>, ObjectId)>,
    pub commit: Option<OpenCommit>,
    pub annotations: Annotations,
    pub listed_packs: usize,
    pub has_refused_update: bool,
}

impl<'a, 'c> Session<'a, 'c> {
    pub fn new(
        repo: &'a Repository,
        editor: &'a mut TreeEditor,
        options: Options,
        purpose: Purpose,
        channels: &'a mut Channels<'c>,
    ) -> Result<Self> {
        if purpose == Purpose::Convert && (options.signed_commits.is_some() || options.signed_tags.is_some()) {
            return Err(Error::refused(
                "the stream has the option signed-commits or signed-tags, but a conversion keeps every signature",
            )
            .with_hint("remove that option, or import the stream with `git-ferry fast-import`"));
        }
        let ignores_case = purpose == Purpose::FastImport && repo.config().boolean("core.ignoreCase")? == Some(true);
        Ok(Self {
            repo,
            case_clashes: ignores_case.then(CaseClashes::default),
            forbidden_paths: if purpose == Purpose::Convert {
                ForbiddenPaths::None
            } else {
                ForbiddenPaths::of(repo.config())?
            },
            history: History::stored(repo)?,
            editor,
            marks: Marks::load(&options, repo)?,
            submodules: submodule_ids(&options)?,
            options,
            purpose,
            channels,
            branches: BTreeMap::new(),
            tags: BTreeMap::new(),
            commented_refs: BTreeMap::new(),
            commits: Vec::new(),
            commit: None,
            annotations: Annotations::default(),
            listed_packs: 0,
            has_refused_update: false,
        })
    }

    pub fn apply(&mut self, Lined { line, value }: Lined<Command>, input: &mut Input<'_>) -> Result<()> {
        let done = match value {
            // These span several lines, and place their errors themselves.
            Command::BeginCommit(head) => return self.begin_commit(line, *head),
            Command::Tag(tag) => return self.tag(line, *tag),
            Command::Reset { name, from } => return self.reset(line, name, from),
            Command::Alias { mark, to } => {
                return self.parent(&to).map(|id| self.marks.set(Some(mark), id, Kind::Commit));
            }
            Command::Blob { mark, data } => self.blob(data, input).map(|id| self.marks.set(mark, id, Kind::Blob)),
            Command::File(command) => self.change_files(command, input),
            Command::EndCommit => return self.end_commit(),
            Command::Query(query) => self.answer(query),
            Command::Checkpoint => self.checkpoint(),
            Command::Progress(text) => self.show_progress(&text),
            Command::Annotation(annotation) => self.annotate(line, annotation),
            Command::Option(option) if option.is_empty() => Ok(()),
            Command::Feature(text) | Command::Option(text) => {
                Err(Error::invalid(format!("'{}' comes after a data command", excerpt(&text)))
                    .with_hint("move features and options to the top of the stream"))
            }
            Command::End { said_done: false } if self.options.needs_done => {
                Err(Error::invalid("stream ends early, without 'done'").with_hint(CUT_HINT))
            }
            Command::End { .. } => Ok(()),
        };
        done.map_err(at_line(line))
    }

    pub fn blob(&mut self, data: Data, input: &mut Input<'_>) -> Result<ObjectId> {
        let writer = self.editor.writer();
        match data {
            Data::Read(bytes) => writer.hold(Hashed::new(writer.hash(), Kind::Blob, bytes)),
            Data::Hashed(blob) => writer.hold(blob),
            Data::Unread(len) => writer.write_large(len, input).map_err(|error| match error.kind() {
                git_ferry_core::ErrorKind::Invalid => error.with_hint(CUT_HINT),
                _ => error,
            }),
            Data::Spilled(mut file, len) => writer.write_large(len, &mut file),
        }
    }

    pub fn branch(&mut self, name: &BString) -> Result<&mut Branch> {
        if !self.branches.contains_key(name) {
            check_name(name)?;
        }
        Ok(self.branches.entry(name.clone()).or_default())
    }

    fn branch_named(&self, name: &BString) -> Option<&Branch> {
        // `name^0` asks for the ref as the last checkpoint wrote it, but a conversion writes refs only at its end.
        let unwritten = || {
            name.strip_suffix(b"^0")
                .filter(|_| self.purpose == Purpose::Convert)
                .and_then(|name| self.branches.get(bstr::BStr::new(name)))
        };
        self.branches.get(name).or_else(|| unwritten().filter(|branch| branch.tip.is_some()))
    }

    /// The object that `revision` names. `None` for the null id, and for a branch that has no commit.
    fn resolve(&self, revision: &Revision) -> Result<Option<ObjectId>> {
        match revision {
            Revision::Mark(mark) => self.marks.get(*mark).map(|(id, _)| Some(id)),
            Revision::Name(name) => match self.branch_named(name) {
                Some(branch) => Ok(branch.tip.map(|(commit, _)| commit)),
                None => {
                    let id = self.history.resolve(name)?.ok_or_else(|| {
                        Error::missing(format!("Invalid ref name or SHA1 expression: {}", excerpt(name)))
                    })?;
                    Ok(Some(id).filter(|id| !id.is_null()))
                }
            },
        }
    }

    fn resolve_commit(&self, revision: &Revision) -> Result<Option<ObjectId>> {
        match revision {
            Revision::Mark(mark) => self.marks.get_as(*mark, Kind::Commit).map(Some),
            Revision::Name(_) => {
                self.resolve(revision)?.map(|id| Ok(self.editor.objects().peel(id, Some(Kind::Commit))?.0)).transpose()
            }
        }
    }

    pub fn existing_commit(&self, revision: &Revision) -> Result<ObjectId> {
        self.resolve_commit(revision)?.ok_or_else(no_commit)
    }

    pub fn parent(&self, revision: &Lined<Revision>) -> Result<ObjectId> {
        self.existing_commit(&revision.value).map_err(at_line(revision.line))
    }

    /// Carries out a `from` command.
    pub fn move_branch(&mut self, name: &BString, from: &Revision) -> Result<()> {
        if matches!(from, Revision::Name(other) if other == name) {
            let error = Error::invalid(format!("Can't create a branch from itself: {}", excerpt(name)));
            return Err(error.with_hint("put ^0 after the name to start from the ref as the repository has it"));
        }
        let commit = self.resolve_commit(from)?;
        let known = self.branch(name)?.tip;
        let with_tree = |id: ObjectId| match known {
            Some(tip) if tip.0 == id => Ok(tip),
            _ => Commit::parse(&self.editor.objects().read(id, Kind::Commit)?, id.hash_kind())
                .map(|commit| (id, commit.tree)),
        };
        let tip = commit.map(with_tree).transpose()?;
        let is_deleted = tip.is_none() && !matches!(from, Revision::Name(other) if self.branches.contains_key(other));
        let branch = self.branch(name)?;
        (branch.tip, branch.is_deleted) = (tip, is_deleted);
        Ok(())
    }

    fn reset(&mut self, line: u64, name: BString, from: Option<Lined<Revision>>) -> Result<()> {
        let branch = self.branch(&name).map_err(at_line(line))?;
        (branch.tip, branch.is_changed) = (None, true);
        let Some(from) = from else { return Ok(()) };
        self.move_branch(&name, &from.value).map_err(at_line(from.line))?;
        if self.branches[&name].is_deleted {
            self.tags.remove(&name);
        }
        Ok(())
    }

    fn tag(&mut self, line: u64, TagCommand { name, mark, from, tagger, message }: TagCommand) -> Result<()> {
        let full_name = BString::from([b"refs/tags/", &name[..]].concat());
        check_name(&full_name).map_err(at_line(line))?;
        let find_target = || {
            let id = self.resolve(&from.value)?.ok_or_else(no_commit)?;
            Ok((id, self.kind_of(id)?))
        };
        let (target, target_kind) = find_target().map_err(at_line(from.line))?;
        let tagger = tagger.map(|tagger| self.ident(tagger)).transpose()?;
        let data = self.encode_tag(
            line,
            NewTag { target, target_kind, name: &name, tagger: tagger.as_deref(), message: &message },
        );
        let data = self.apply_tag_signature_mode(line, data).map_err(at_line(line))?;
        let id = self.editor.writer().write(Kind::Tag, data, None)?;
        self.marks.set(mark, id, Kind::Tag);
        self.tags.insert(full_name, (id, true));
        Ok(())
    }

    pub fn kind_of(&self, id: ObjectId) -> Result<Kind> {
        self.editor.objects().kind_of(id)?.ok_or_else(|| {
            Error::missing(format!("object {id} not found"))
                .with_hint("this stream builds on objects that the repository lacks: import them first")
        })
    }

    /// Checks an identity, and gives it as it is stored.
    pub fn ident(&mut self, Lined { line, value }: Lined<BString>) -> Result<Vec<u8>> {
        let invalid = |fault: &str| Error::invalid(format!("{fault}: {}", excerpt(&value))).at(format!("line {line}"));
        let (person, date) = split_ident(&value).map_err(invalid)?;
        let format = self.options.date_format.unwrap_or(DateFormat::Raw);
        let date = match format {
            DateFormat::Raw | DateFormat::RawPermissive | DateFormat::Detect
                if check_raw_date(date.trim_ascii_start(), Zones::Real) =>
            {
                date.to_vec()
            }
            DateFormat::RawPermissive | DateFormat::Detect if check_raw_date(date.trim_ascii_start(), Zones::Any) => {
                if format == DateFormat::Detect {
                    (self.channels.warn)(Warning::OddZone(format!("line {line}: {}", excerpt(&value))));
                }
                date.to_vec()
            }
            DateFormat::Raw | DateFormat::RawPermissive => {
                return Err(invalid("Invalid raw date in ident").with_hint(
                    "--date-format=raw-permissive takes any zone, and --date-format=rfc2822 takes dates in words",
                ));
            }
            DateFormat::Rfc2822 | DateFormat::Detect => {
                Date::parse(date).ok_or_else(|| invalid("Invalid rfc2822 date in ident"))?.to_string().into_bytes()
            }
            DateFormat::Now if date == b"now" => Date::now().to_string().into_bytes(),
            DateFormat::Now => return Err(invalid("Date in ident must be 'now'")),
        };
        // The space before the email stays even where there is no name.
        Ok([if person.starts_with(b"<") { &b" "[..] } else { b"" }, person, &date].concat())
    }
}

fn no_commit() -> Error {
    Error::invalid("this names no commit: the branch is empty")
}

//! The members of an archive, each with the content that it has there.

use std::fs::File;
use std::io::{self, Read, Write};
use std::rc::Rc;

use bstr::{BString, ByteSlice};
use git_ferry_core::attributes::Attribute;
use git_ferry_core::checksum::Hashing;
use git_ferry_core::object::{Bytes, Entry, Kind, expect_kind};
use git_ferry_core::revision::History;
use git_ferry_core::store::Content;
use git_ferry_core::{AtPath, Error, HashKind, ObjectId, Result, lfs, printable};

use super::options::{Format, Options};
use super::placeholders::Placeholders;
use super::selection::{Project, Selected, current_folder};

pub(super) struct Member {
    /// A folder's ends in a slash.
    pub path: BString,
    pub entry: Entry,
    pub body: Body,
    /// What the `diff` attribute says, if anything. Only a zip asks.
    pub is_binary: Option<bool>,
}

pub(super) enum Body {
    Held(Bytes),
    Stored(Content),
    /// With its size and SHA-256.
    InLfs(File, u64, ObjectId),
}

impl Body {
    pub fn size(&self) -> u64 {
        match self {
            Self::Held(bytes) => bytes.len() as u64,
            Self::Stored(content) => content.size,
            Self::InLfs(_, size, _) => *size,
        }
    }

    pub fn write_to(self, out: &mut dyn Write) -> Result<()> {
        match self {
            Self::Held(bytes) => Ok(out.write_all(&bytes)?),
            Self::Stored(content) => content.write_to(out),
            Self::InLfs(file, size, sha256) => {
                let mut out = Hashing::new(out, HashKind::Sha256);
                io::copy(&mut file.take(size), &mut out)?;
                if out.finish().0 == sha256 {
                    Ok(())
                } else {
                    Err(Error::invalid(format!("the LFS object {sha256} is damaged")))
                }
            }
        }
    }
}

pub(super) struct Members<'a> {
    pub history: &'a History<'a>,
    pub options: &'a Options,
    pub tree: ObjectId,
    pub selected: Vec<Selected>,
}

type Take<'a> = &'a mut dyn FnMut(Member) -> Result<()>;

impl Members<'_> {
    pub fn each(&self, take: Take<'_>) -> Result<()> {
        let prefix: &BString = &self.options.prefix;
        if prefix.ends_with(b"/") {
            let path: BString = [prefix.trim_end_with(|end| end == '/'), b"/"].concat().into();
            take(Member { path, entry: Entry::tree(self.tree), body: Body::Held(Bytes::default()), is_binary: None })?;
        }
        // Git expands one `%(describe)` in an archive, since each is a search. Here each submodule gets its own.
        let mut described: Vec<&Rc<Project>> = Vec::new();
        for run in self.selected.chunk_by(|one, next| Rc::ptr_eq(&one.project, &next.project)) {
            let project: &Rc<Project> = &run[0].project;
            let own: Option<History<'_>> = project.repo.as_ref().map(History::shown).transpose()?;
            let history: &History<'_> = own.as_ref().unwrap_or(self.history);
            let mut placeholders = project.root.commit.map(|commit| Placeholders::new(history, commit));
            if let Some(placeholders) = &mut placeholders {
                placeholders.has_described = described.iter().any(|known| Rc::ptr_eq(known, project));
            }
            self.each_of_project(run, history, &mut placeholders, take)?;
            if placeholders.is_some_and(|placeholders| placeholders.has_described) {
                described.push(project);
            }
        }
        self.each_extra_file(take)
    }

    /// `run` is all of one project, whose history is `history`.
    fn each_of_project(
        &self,
        run: &[Selected],
        history: &History<'_>,
        placeholders: &mut Option<Placeholders<'_>>,
        take: Take<'_>,
    ) -> Result<()> {
        let here: Vec<u8> = current_folder(self.history.repo());
        let blob_of = |entry: Entry| (entry.mode.kind() == Kind::Blob).then_some(entry.id);
        let blobs = run.iter().map(|selected| blob_of(selected.entry)).enumerate();
        rayon::in_place_scope_fifo(|scope| {
            for (number, content) in history.store().prefetch(scope, blobs) {
                let selected: &Selected = &run[number];
                let body: Result<Body> = match content {
                    Some(content) => content.and_then(|content| self.body(selected, content, placeholders.as_mut())),
                    None => Ok(Body::Held(Bytes::default())),
                };
                take(Member {
                    path: [&self.options.prefix, &selected.path[here.len()..]].concat().into(),
                    entry: selected.entry,
                    body: body.map_err(|error| error.at(printable(&selected.path)))?,
                    is_binary: if self.options.format == Format::Zip { self.is_binary(selected)? } else { None },
                })?;
            }
            Ok(())
        })
    }

    fn each_extra_file(&self, take: Take<'_>) -> Result<()> {
        let hash: HashKind = self.tree.hash_kind();
        for (number, (path, mode, content)) in (1u64..).zip(&self.options.extra_files) {
            // As in Git. The id only serves to name the header of a long path.
            let hex: String = format!("{:0<1$}", format!("{number:016x}"), hash.hex_len());
            let entry = Entry { mode: *mode, id: hash.parse_hex(hex.as_bytes()).unwrap_or(self.tree) };
            take(Member { path: path.clone(), entry, body: Body::Held(content.clone().into()), is_binary: None })?;
        }
        Ok(())
    }

    fn is_binary(&self, Selected { project, path, .. }: &Selected) -> Result<Option<bool>> {
        let driver: BString = match project.smudger.attributes().get(&path[project.base.len()..], ["diff"])? {
            [Attribute::Set] => return Ok(Some(false)),
            [Attribute::Unset] => return Ok(Some(true)),
            [Attribute::Unspecified] => "default".into(),
            [Attribute::Value(driver)] => driver,
        };
        let config = project.repo.as_ref().unwrap_or(self.history.repo()).config();
        Ok(config.switch_or_text(&format!("diff.{driver}.binary")).and_then(Result::ok))
    }

    fn body(&self, selected: &Selected, content: Content, placeholders: Option<&mut Placeholders<'_>>) -> Result<Body> {
        let Selected { project, path, entry } = selected;
        expect_kind(content.id(), content.kind, Kind::Blob)?;
        if !entry.mode.is_regular() {
            return Ok(Body::Stored(content));
        }
        if self.options.has_lfs
            && let Some(sha256) = content.bytes().and_then(|blob| lfs::target_of(blob))
        {
            let place = lfs::path_in(project.repo.as_ref().unwrap_or(self.history.repo()), sha256);
            let opened: Result<File> = File::open(&place).at_path(&place);
            let file: File = opened.map_err(|error| error.with_hint("`git lfs fetch` gets the content"))?;
            let size: u64 = file.metadata()?.len();
            return Ok(Body::InLfs(file, size, sha256));
        }

        let own_path: &[u8] = &path[project.base.len()..];
        let placeholders = if project.has_attribute(path, "export-subst")? { placeholders } else { None };
        if placeholders.is_none() && !project.smudger.may_convert(own_path)? {
            return Ok(Body::Stored(content));
        }
        let mut text: Vec<u8> = project.smudger.convert(own_path, &content.into_bytes()?)?;
        if let Some(placeholders) = placeholders {
            text = placeholders.fill(&text)?;
        }
        Ok(Body::Held(text.into()))
    }
}

//! What the frontend may ask. Every answer is flushed at once.

use std::io::{BufWriter, Write};

use git_ferry_core::object::{Entry, Kind, Objects, expect_kind};
use git_ferry_core::{Error, ObjectId, Result};

use super::command::{Query, Reference};
use super::session::Session;

impl Session<'_, '_> {
    pub fn show_progress(&mut self, line: &[u8]) -> Result<()> {
        self.channels.out.write_all(&[line, b"\n"].concat())?;
        Ok(self.channels.out.flush()?)
    }

    pub fn answer(&mut self, query: Query) -> Result<()> {
        let (mut line, mut content) = (Vec::new(), None);
        match query {
            Query::GetMark(mark) => write!(line, "{}", self.marks.get(mark)?.0)?,
            Query::CatBlob(blob) => {
                let id = self.id_of(blob)?;
                match self.editor.objects().kind_of(id)? {
                    None => write!(line, "{id} missing")?,
                    Some(kind) => {
                        expect_kind(id, kind, Kind::Blob)?;
                        write!(line, "{id} blob {}", content.insert(self.editor.objects().content(id)?).size)?;
                    }
                }
            }
            Query::List { tree, path } => {
                match self.look_up(tree, &path)? {
                    Some(Entry { mode, id }) => write!(line, "{:06o} {} {id}\t", mode.0, mode.kind())?,
                    None => write!(line, "missing ")?,
                }
                self.repo.quoting()?.write(&path, &mut line);
            }
        }
        let mut out =
            BufWriter::new(self.channels.replies.as_mut().map_or(&mut *self.channels.out, |replies| &mut **replies));
        out.write_all(&line)?;
        if let Some(content) = content {
            out.write_all(b"\n")?;
            content.write_to(&mut out)?;
        }
        Ok(out.write_all(b"\n").and_then(|()| out.flush())?)
    }

    fn id_of(&self, reference: Reference) -> Result<ObjectId> {
        match reference {
            Reference::Mark(mark) => Ok(self.marks.get(mark)?.0),
            Reference::Id(id) => Ok(id),
        }
    }

    fn look_up(&mut self, tree: Option<Reference>, path: &[u8]) -> Result<Option<Entry>> {
        if path.starts_with(b"/") || path.ends_with(b"/") {
            return Err(Error::invalid("a path has an empty component"));
        }
        match tree {
            Some(tree) => self.editor.lookup(self.editor.objects().peel(self.id_of(tree)?, Some(Kind::Tree))?.0, path),
            None if self.commit.is_some() => self.editor.get(path),
            None => Err(Error::invalid("Not in a commit: here 'ls' needs a mark or an id before the path")),
        }
    }
}

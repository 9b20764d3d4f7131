//! A stream's commands, as parsed. A commit comes in pieces, so that it may have any number of files.

use std::fs::File;

use bstr::BString;
use git_ferry_core::ObjectId;
use git_ferry_core::object::Mode;
use git_ferry_core::stream::{Annotation, Mark};
use git_ferry_core::writer::Hashed;

/// Something with the line of the stream that it starts on.
#[derive(Debug)]
pub(super) struct Lined<T> {
    pub line: u64,
    pub value: T,
}

#[derive(Debug)]
pub(super) enum Command {
    Blob {
        mark: Option<Mark>,
        data: Data,
    },
    BeginCommit(Box<CommitHead>),
    File(FileCommand),
    EndCommit,
    Tag(Box<TagCommand>),
    Reset {
        name: BString,
        from: Option<Lined<Revision>>,
    },
    Alias {
        mark: Mark,
        to: Lined<Revision>,
    },
    Query(Query),
    Checkpoint,
    /// The whole line.
    Progress(BString),
    Feature(BString),
    /// What follows `option git`.
    Option(BString),
    Annotation(Annotation),
    End {
        said_done: bool,
    },
}

#[derive(Debug)]
pub(super) struct CommitHead {
    pub name: BString,
    pub mark: Option<Mark>,
    pub original_id: Option<BString>,
    pub author: Option<Lined<BString>>,
    pub committer: Lined<BString>,
    /// Finished `gpgsig` header lines.
    pub signatures: Vec<u8>,
    pub encoding: Option<BString>,
    pub message: Vec<u8>,
    pub from: Option<Lined<Revision>>,
    pub merges: Vec<Lined<Revision>>,
}

#[derive(Debug)]
pub(super) struct TagCommand {
    pub name: BString,
    pub mark: Option<Mark>,
    pub from: Lined<Revision>,
    pub tagger: Option<Lined<BString>>,
    pub message: Vec<u8>,
}

#[derive(Debug)]
pub(super) enum FileCommand {
    Modify { mode: Mode, content: Content, path: BString },
    Note { content: Content, commit: Revision },
    Delete(BString),
    Copy { from: BString, to: BString },
    Rename { from: BString, to: BString },
    DeleteAll,
}

#[derive(Debug)]
pub(super) enum Query {
    GetMark(Mark),
    CatBlob(Reference),
    /// Without a tree, in the commit being made.
    List {
        tree: Option<Reference>,
        path: BString,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reference {
    Mark(Mark),
    Id(ObjectId),
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Revision {
    Mark(Mark),
    Name(BString),
}

#[derive(Debug)]
pub(super) enum Content {
    Known(Reference),
    Inline(Data),
}

#[derive(Debug)]
pub(super) enum Data {
    Read(Vec<u8>),
    Hashed(Hashed),
    /// This many bytes are next in the input, too many to hold.
    Unread(u64),
    /// Delimited data that outgrew memory.
    Spilled(File, u64),
}

impl Command {
    pub fn data(&mut self) -> Option<&mut Data> {
        match self {
            Self::Blob { data, .. }
            | Self::File(
                FileCommand::Modify { content: Content::Inline(data), .. }
                | FileCommand::Note { content: Content::Inline(data), .. },
            ) => Some(data),
            _ => None,
        }
    }

    /// Roughly the bytes that it holds.
    pub fn weight(&mut self) -> usize {
        match self {
            Self::BeginCommit(head) => head.message.len(),
            Self::Tag(tag) => tag.message.len(),
            Self::Annotation(Annotation::OddTree(data) | Annotation::Object(_, data)) => data.len(),
            _ => self.data().map_or(0, |data| if let Data::Read(bytes) = data { bytes.len() } else { 0 }),
        }
    }

    /// Whether it must be carried out before any more is read: the frontend may be waiting for its
    /// effect, or it bears on how the input is read.
    pub fn is_barrier(&mut self) -> bool {
        matches!(
            self,
            Self::Query(_)
                | Self::Checkpoint
                | Self::Progress(_)
                | Self::Feature(_)
                | Self::Option(_)
                | Self::End { .. }
        ) || matches!(self.data(), Some(Data::Unread(_) | Data::Spilled(..)))
    }
}
